id: nbiot_synchronizer
label: ZP Synchronizer
category: '[NB-IoT]'
flags: [python]

parameters:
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

inputs:
- {domain: stream, dtype: complex}

outputs:
- {label: out, domain: stream, dtype: complex, vlen: '${ subcarriers + padding }'}

asserts:
- ${ 128 <= subcarriers <= 2048 }
- ${ 32 <= padding <= subcarriers // 2 }
- ${ 0 <= cell_id <= 503 }

templates:
  imports: from gnuradio import nbiot
  make: |-
    nbiot.synchronizer(
        subcarriers=${subcarriers},
        padding=${padding},
        cell_id=${cell_id})

documentation: |-
  Finds each frame, and estimates its timing, frequency error (up to 2.5 kHz), clock drift, DC offset, noise and LTE taps from LTE's training symbols. With LTE off it locks to NB-IoT's pilots.

  Input: samples at 15 kHz times N, in any scale. A gap tag makes it lock again.

  Output: each frame's 116 shared symbols, corrected and scaled to noise of power 1, with the tags frame_start, cfo_hz, cell_id, lte_taps and prb_reserved.

  The values on the Frame tab must be the same in every block of the link.

file_format: 1
