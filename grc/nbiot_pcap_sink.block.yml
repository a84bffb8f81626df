id: nbiot_pcap_sink
label: Pcap Sink
category: '[NB-IoT]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save
  default: nbiot.pcap
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: samp_rate

inputs:
- {domain: message, id: pdus}

asserts:
- ${ len(path) > 0 }
- ${ sample_rate == 0 or 1e4 <= sample_rate <= 1e9 }

templates:
  imports: from gnuradio import nbiot
  make: nbiot.pcap_sink(${path}, ${sample_rate})

documentation: |-
  Writes each block whose CRC holds as a packet that Wireshark dissects as NB-IoT uplink MAC-LTE, with no preferences to set. The file is valid after every packet. Preambles and ACKs are passed over.

  File: it is overwritten. It may be a named pipe that Wireshark reads.

  Sample Rate: a packet's time is then its burst's place in the stream. 0 uses the computer's clock, which suits a radio.

file_format: 1
