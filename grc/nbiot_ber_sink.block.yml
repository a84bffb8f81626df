id: nbiot_ber_sink
label: BER Sink
category: '[NB-IoT]'
flags: [python]

parameters:
- id: report
  label: Print at the End
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part

inputs:
- {domain: message, id: sent}
- {domain: message, id: received}

outputs:
- {domain: message, id: history, optional: true}

templates:
  imports: from gnuradio import nbiot
  make: nbiot.ber_sink(report=${report})

documentation: |-
  Counts bit errors before and after decoding, lost blocks and the support rate.

  Wire a source's "sent" port to "sent" and a receiver's "pdus" to "received". Blocks are paired by their place in the stream. One that is missed counts as lost, with half its bits wrong, and shifts no other. Preambles and ACKs are passed over.

  The counts are printed when the program ends. To read them sooner, use a Function Probe: summary() covers the whole run and recent() the last 10 blocks. Both give a dictionary with blocks_sent, blocks_ok, raw_ber, ber, block_loss and support_rate.

  history: for a float Qt Time Sink in message mode; log10 of the running BER before decoding.

file_format: 1
