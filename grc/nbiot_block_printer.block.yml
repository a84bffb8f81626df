id: nbiot_block_printer
label: Block Printer
category: '[NB-IoT]'
flags: [python]

inputs:
- {domain: message, id: pdus}

templates:
  imports: from gnuradio import nbiot
  make: nbiot.block_printer()

documentation: |-
  Prints each block on standard output as one line of JSON, the same record as gr_nbiot receive --json gives. The payload is hexadecimal, and null when the CRC fails. Wire a receiver's control port to it as well, to print preambles and ACKs.

file_format: 1
