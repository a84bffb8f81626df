id: nbiot_lte_canceller
label: LTE Canceller
category: '[NB-IoT]'
flags: [python]

parameters:
- id: kind
  label: Canceller
  dtype: string
  default: whitening
  options: [whitening, letter, none]
  option_labels: [Whitening, The letter's W, None]
- id: displays
  label: Display outputs
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: subcarriers
  label: Subcarriers (N)
  category: Frame
  dtype: int
  default: '600'
  hide: part
- id: padding
  label: Padding (v, samples)
  category: Frame
  dtype: int
  default: '144'
  hide: part

inputs:
- {label: in, domain: stream, dtype: complex, vlen: '${ subcarriers + padding }'}

outputs:
- {label: out, domain: stream, dtype: complex, vlen: '${ subcarriers + padding }'}
- {label: before, domain: stream, dtype: float, vlen: '${ subcarriers + padding }', optional: true, hide: '${ not displays }'}
- {label: after, domain: stream, dtype: float, vlen: '${ subcarriers + padding }', optional: true, hide: '${ not displays }'}

asserts:
- ${ kind in ('whitening', 'letter', 'none') }
- ${ 128 <= subcarriers <= 2048 }
- ${ 32 <= padding <= subcarriers // 2 }

templates:
  imports: from gnuradio import nbiot
  make: |-
    nbiot.lte_canceller(
        kind=${kind},
        subcarriers=${subcarriers},
        padding=${padding})
  callbacks:
  - set_kind(${kind})

documentation: |-
  Removes LTE from the synchronizer's frames. Output: each frame's spectra, then the same with LTE cancelled.

  Canceller: whitening weighs LTE against the noise and is right at every SIR. The letter's W keeps only the padding. None leaves LTE in, for comparison. It can change while the flowgraph runs.

  Display outputs, for a vector sink: each frame's spectrum in dB with 0 Hz in the middle, before (over the noise) and after (over what remains of LTE and noise). Connect both or neither.

  The values on the Frame tab must be the same in every block of the link.

file_format: 1
