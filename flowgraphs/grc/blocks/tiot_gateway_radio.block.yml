id: tiot_gateway_radio
label: tiot Gateway Radio
category: '[tiot]'
flags: [python]

parameters:
-   id: rx
    label: RX Address
    dtype: string
    default: tcp://127.0.0.1:5600
-   id: tx
    label: TX Address
    dtype: string
    default: tcp://127.0.0.1:5601

inputs:
-   domain: stream
    dtype: complex
    label: rx

outputs:
-   domain: stream
    dtype: complex
    label: tx
    hide: ${ not tx }

templates:
    # The comment makes the Companion put its own folder, where the package is installed, on Python's path.
    imports: 'import gr_tiot  # grc-generated hier_block'
    make: gr_tiot.GatewayRadio(${rx}, ${tx})

documentation: |-
    Stands for one SDR of a running "tiot gateway". The input is what the gateway hears, and the output is what it sends. Either may be started first, or restarted.

    In the site file, give that SDR the same addresses, and this stream's sample rate and centre frequency:
    device = "driver=zmq,rx=tcp://127.0.0.1:5600,tx=tcp://127.0.0.1:5601"

    TX Address: leave it empty to receive only.

    The output has samples only during bursts, with tx_sob on the first and tx_eob on the last. Leave a USRP sink's TSB tag name empty.

file_format: 1
