id: nbiot_radio_gaps
label: Radio Gaps
category: '[NB-IoT]'
flags: [python]

parameters:
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: samp_rate
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: ${ 'part' if antennas == 1 else 'none' }
- id: max_delay
  label: Longest Delay (s)
  dtype: real
  default: '0.5'
- id: swap_iq
  label: Swap I and Q
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: duration
  label: Duration (s)
  dtype: real
  default: '0'
  hide: part
- id: max_silence
  label: Longest Silence (s)
  dtype: real
  default: '5'
  hide: part

inputs:
- {domain: stream, dtype: complex, multiplicity: '${ antennas }'}

outputs:
- {domain: stream, dtype: complex, multiplicity: '${ antennas }'}

asserts:
- ${ 1 <= antennas <= 8 }
- ${ 1e4 <= sample_rate <= 1e9 }
- ${ 0 <= max_delay <= 60 }
- ${ duration >= 0 }
- ${ max_silence >= 0 }

templates:
  imports: from gnuradio import nbiot
  make: |-
    nbiot.radio_gaps(
        ${sample_rate}, ${max_delay}, ${swap_iq}, ${duration}, antennas=${antennas},
        max_silence=${max_silence})

documentation: |-
  Goes between a USRP Source or a Soapy source and a receiver. After an overflow or a retune it puts a "gap" tag on the stream and logs what was lost, so that the receiver drops only the burst that was cut and locks again.

  Sample Rate: the rate at which the radio really runs. If its rx_rate tag says another, the flowgraph stops and says so.

  Antennas: the radio's channels. What any of them loses is a gap in all, so that they stay in step.

  Longest Delay: when so many seconds of samples wait for the receiver, they are skipped as one gap; 0 never skips. They wait in the source's buffer, so set its Minoutbuf (Advanced tab) to more than this, as int(samp_rate). Set this block's own to 2 ** 19, so that the receiver gets large pieces.

  Swap I and Q: for a converter that mirrors the spectrum.

  Duration: end the flowgraph after so many seconds; 0 runs on.

  Longest Silence: when no sample comes for so many seconds, log an error and end the flowgraph; a warning comes after a fifth of that. 0 waits for ever, as a timed start needs.

file_format: 1
