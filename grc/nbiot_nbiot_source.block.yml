id: nbiot_nbiot_source
label: In-band NB-IoT Source
category: '[NB-IoT]'
flags: [python]

parameters:
- id: tones
  label: Tones
  dtype: int
  default: '6'
  options: ['1', '3', '6', '12']
- id: place
  label: Place
  dtype: enum
  default: random
  options: [random, set]
  option_labels: [Random in each frame, Set]
- id: centre_bin
  label: Centre bin
  dtype: int
  default: '100'
  hide: ${ 'none' if place == 'set' else 'all' }
- id: payloads
  label: Payloads
  dtype: enum
  default: '"random"'
  options: ['"random"', '"pdus"']
  option_labels: [Random, From PDUs]
- id: frames
  label: 'Frames (0: endless)'
  dtype: int
  default: '0'
  hide: ${ 'none' if frames else 'part' }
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
- id: cell_id
  label: Cell ID
  category: Frame
  dtype: int
  default: '0'
  hide: part
- id: rnti
  label: RNTI
  category: Frame
  dtype: int
  default: '1'
  hide: part

inputs:
- {id: pdus, domain: message, optional: true, hide: "${ 'random' in payloads }"}

outputs:
- {domain: stream, dtype: complex}
- {id: sent, domain: message, optional: true}

asserts:
- ${ tones in (1, 3, 6, 12) }
- ${ place == 'random' or 6 <= centre_bin <= subcarriers + padding - 6 }
- ${ frames >= 0 }
- ${ seed >= 0 }
- ${ 128 <= subcarriers <= 2048 }
- ${ 32 <= padding <= subcarriers // 2 }
- ${ 0 <= cell_id <= 503 }
- ${ 0 <= rnti <= 65535 }

templates:
  imports: from gnuradio import nbiot
  make: |-
    nbiot.nbiot_source(
        tones=${tones},
        centre_bin=${ centre_bin if place == 'set' else None },
        payloads=${payloads},
        frames=${frames},
        seed=${seed},
        subcarriers=${subcarriers},
        padding=${padding},
        cell_id=${cell_id},
        rnti=${rnti})
  callbacks:
  - set_tones(${tones})

documentation: |-
  NB-IoT for the zero-padded waveform: one turbo-coded transport block in each frame, as QPSK of unit power on adjacent bins. Each block is published on sent, for the BER sink.

  Tones: 1, 3, 6 or 12, which carry 5, 18, 41 or 85 bytes a frame. It can change while the flowgraph runs.

  Centre bin: in DFT order; the first bin is this less half the tones, rounded down.

  Payloads: a PDU starts a new block and takes as many as it needs, the last filled with zeros. Frames are silent while no PDU waits.

  The values on the Frame tab must be the same in every block of the link.

file_format: 1
