id: nbiot_support_recovery
label: Sparse Support Recovery
category: '[NB-IoT]'
flags: [python]

parameters:
- id: method
  label: Method
  dtype: string
  default: ml
  options: [ml, kmeans-samp, samp, cws, scem, energy]
  option_labels: [Maximum likelihood, K-means and SAMP, SAMP, CWS, SCEM, Energy]
- id: tones
  label: Tones
  dtype: int
  default: '0'
  options: ['0', '1', '3', '6', '12']
  option_labels: [Unknown, '1', '3', '6', '12']
- id: parameters
  label: Method parameters
  dtype: raw
  default: '{}'
  hide: ${ 'none' if parameters else 'part' }
- id: displays
  label: Display output
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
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
- {label: score, domain: stream, dtype: float, vlen: '${ subcarriers + padding }', optional: true, hide: '${ not displays }'}

asserts:
- ${ tones in (0, 1, 3, 6, 12) }
- ${ isinstance(parameters, dict) }
- ${ seed >= 0 }
- ${ 128 <= subcarriers <= 2048 }
- ${ 32 <= padding <= subcarriers // 2 }

templates:
  imports: from gnuradio import nbiot
  make: |-
    nbiot.support_recovery(
        method=${method},
        tones=${tones},
        parameters=${parameters},
        seed=${seed},
        subcarriers=${subcarriers},
        padding=${padding})
  callbacks:
  - set_method(${method})
  - set_tones(${tones})

documentation: |-
  Finds the bins that NB-IoT occupies in each of the canceller's frames, and adds the tags method, first_bin and tones (0 if there is no signal).

  Method: maximum likelihood is the best and quickest, and is checked against the frame's pilots. K-means and SAMP is the letter's Algorithm 1; SAMP, CWS and SCEM are its rivals; Energy looks at the raw spectrum.

  Tones: the sparsity, if the receiver may know it. Method and tones can change while the flowgraph runs.

  Method parameters: a dictionary that replaces the method's defaults, such as {'false_alarm_rate': 1e-6}.

  Display output, for a vector sink: each frame's score by bin, scaled to a peak of 1, with 0 Hz in the middle.

  The values on the Frame tab must be the same in every block of the link.

file_format: 1
