id: tiot_transmitter
label: tiot Transmitter
category: '[tiot]'
flags: [python]

parameters:
-   id: phy
    label: PHY
    dtype: enum
    options: [lora, ble, oqpsk, sun-oqpsk, sun-fsk, text]
    option_labels: [LoRa, BLE 1M, O-QPSK 2450 MHz, SUN O-QPSK, SUN FSK, As text]
-   id: text
    label: Spec
    dtype: string
    default: oqpsk
    hide: ${ 'none' if phy == 'text' else 'all' }
-   id: samp_rate
    label: Sample Rate
    dtype: real
    default: samp_rate
-   id: center_freq
    label: Center Freq (Hz)
    dtype: real
    default: '0'
    hide: ${ 'all' if phy != 'text' else 'none' if center_freq else 'part' }
-   id: offset
    label: Offset (Hz)
    dtype: real
    default: '0'
    hide: ${ 'all' if phy == 'text' else 'none' if offset else 'part' }
-   id: sf
    label: Spreading Factor
    dtype: int
    default: '9'
    hide: ${ 'none' if phy == 'lora' else 'all' }
-   id: bw
    label: Bandwidth (Hz)
    dtype: real
    default: 500e3
    hide: ${ 'none' if phy == 'lora' else 'all' }
-   id: sync
    label: Sync Word
    dtype: hex
    default: '0x12'
    hide: ${ 'part' if phy == 'lora' else 'all' }
-   id: channel
    label: Channel Index
    dtype: int
    default: '37'
    hide: ${ 'none' if phy == 'ble' else 'all' }
-   id: bit_rate
    label: Bit Rate
    dtype: real
    default: 50e3
    hide: ${ 'none' if phy == 'sun-fsk' else 'all' }
-   id: more
    label: More Settings
    dtype: string
    hide: ${ 'all' if phy == 'text' else 'none' if more else 'part' }
-   id: amplitude
    label: Amplitude
    dtype: real
    default: '0.7'
    hide: part
-   id: padding
    label: Padding (s)
    dtype: real
    default: '0.001'
    hide: part
-   id: fill
    label: Between Bursts
    dtype: enum
    options: ['False', 'True']
    option_labels: [Nothing, Zeros]
-   id: length_tag
    label: Length Tag
    dtype: string
    default: packet_len
    hide: part

inputs:
-   domain: message
    id: pdus

outputs:
-   domain: stream
    dtype: complex

asserts:
- ${ samp_rate > 0 }
- ${ phy != 'lora' or 5 <= sf <= 12 }
- ${ phy != 'ble' or 0 <= channel <= 39 }
- ${ 0 <= padding <= 10 }

templates:
    # The comment makes the Companion put its own folder, where the package is installed, on Python's path.
    imports: 'import gr_tiot  # grc-generated hier_block'
    make: |-
        gr_tiot.Transmitter(
        % if phy == 'text':
            ${text},
        % elif phy == 'lora':
            gr_tiot.spec('lora', {'offset': ${offset}, 'sf': ${sf}, 'bw': ${bw}, 'sync': ${sync}}, ${more}),
        % elif phy == 'ble':
            gr_tiot.spec('ble', {'offset': ${offset}, 'channel': ${channel}}, ${more}),
        % elif phy == 'sun-fsk':
            gr_tiot.spec('sun-fsk', {'offset': ${offset}, 'rate': ${bit_rate}}, ${more}),
        % else:
            gr_tiot.spec('${phy}', {'offset': ${offset}}, ${more}),
        % endif
            ${samp_rate}, ${center_freq if phy == 'text' else None}, ${amplitude}, ${padding},
            length_tag=${length_tag}, fill=${fill})
    # No keyword arguments here: the Companion would rename those that match a variable.
    callbacks:
    - |-
        configure(
        % if phy == 'text':
            ${text},
        % elif phy == 'lora':
            gr_tiot.spec('lora', {'offset': ${offset}, 'sf': ${sf}, 'bw': ${bw}, 'sync': ${sync}}, ${more}),
        % elif phy == 'ble':
            gr_tiot.spec('ble', {'offset': ${offset}, 'channel': ${channel}}, ${more}),
        % elif phy == 'sun-fsk':
            gr_tiot.spec('sun-fsk', {'offset': ${offset}, 'rate': ${bit_rate}}, ${more}),
        % else:
            gr_tiot.spec('${phy}', {'offset': ${offset}}, ${more}),
        % endif
            ${samp_rate}, ${center_freq if phy == 'text' else None}, ${amplitude}, ${padding})

documentation: |-
    Sends each PDU of bytes as one LoRa, BLE or IEEE 802.15.4 frame, and adds the checksum. A BLE payload starts with its two header octets. It enforces no duty cycle.

    Each burst has the length tag and tx_sob on its first sample, and tx_eob on its last.

    Offset: how far the channel lies above the stream's centre.
    More Settings: further keys of "tiot encode --help", such as cr=4/8,preamble=12.
    Padding: the silence before and after each frame.
    Between Bursts: Nothing for an SDR sink, whose TSB tag name should be the Length Tag. Zeros for a simulation, with a Throttle behind this block.

file_format: 1
