id: tiot_receiver
label: tiot Receiver
category: '[tiot]'
flags: [python]

parameters:
-   id: phy
    label: PHY
    dtype: enum
    options: [lora, ble, oqpsk, sun-oqpsk, sun-fsk, text]
    option_labels: [LoRa, BLE 1M, O-QPSK 2450 MHz, SUN O-QPSK, SUN FSK, Several or as text]
-   id: text
    label: Specs
    dtype: raw
    default: '["oqpsk:offset=-2.5M", "oqpsk:offset=2.5M"]'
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
    dtype: raw
    default: '9'
    hide: ${ 'none' if phy == 'lora' else 'all' }
-   id: bw
    label: Bandwidth (Hz)
    dtype: real
    default: 500e3
    hide: ${ 'none' if phy == 'lora' else 'all' }
-   id: sync
    label: Sync Word
    dtype: raw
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
-   id: failed
    label: Failed Frames
    dtype: enum
    options: ['False', 'True']
    option_labels: [Drop, Publish]
    hide: part

inputs:
-   domain: stream
    dtype: complex

outputs:
-   domain: message
    id: pdus
    optional: true

asserts:
- ${ samp_rate > 0 }
- ${ phy != 'lora' or sf in (any, 'any', 5, 6, 7, 8, 9, 10, 11, 12) }
- ${ phy != 'ble' or 0 <= channel <= 39 }

templates:
    # The comment makes the Companion put its own folder, where the package is installed, on Python's path.
    imports: 'import gr_tiot  # grc-generated hier_block'
    make: |-
        gr_tiot.Receiver(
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
            ${samp_rate}, ${center_freq if phy == 'text' else None}, failed=${failed})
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
            ${samp_rate}, ${center_freq if phy == 'text' else None})

documentation: |-
    Finds and decodes LoRa, BLE and IEEE 802.15.4 frames, at any sample rate that holds the channel. It needs no filter, gain control or synchroniser in front of it.

    Each frame is a PDU: the payload without its checksum (for BLE, with the two header octets), and metadata with phy, spec, sample, samples, crc, snr_db and cfo_hz.

    Offset: how far the channel lies above the stream's centre.
    Spreading Factor and Sync Word: a number, or any.
    More Settings: further keys of "tiot decode --help", such as invert=on,ldro=off.
    Specs: one or more PHYs as "tiot decode --phy" takes them, such as ["lora:sf=any,bw=125k,freq=868.1M"]. freq= and channel= are placed by Center Freq.

file_format: 1
