id: nbiot_zp_ofdm_source
label: ZP-OFDM LTE Source
category: '[NB-IoT]'
flags: [python]

parameters:
- id: reserve_prb
  label: Reserve PRB
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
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

outputs:
- {domain: stream, dtype: complex}

asserts:
- ${ place == 'random' or 6 <= centre_bin <= subcarriers + padding - 6 }
- ${ frames >= 0 }
- ${ seed >= 0 }
- ${ 128 <= subcarriers <= 2048 }
- ${ 32 <= padding <= subcarriers // 2 }

templates:
  imports: from gnuradio import nbiot
  make: |-
    nbiot.zp_ofdm_source(
        reserve_prb=${reserve_prb},
        centre_bin=${ centre_bin if place == 'set' else None },
        frames=${frames},
        seed=${seed},
        subcarriers=${subcarriers},
        padding=${padding})
  callbacks:
  - set_reserve_prb(${reserve_prb})

documentation: |-
  The letter's LTE signal: zero-padded OFDM with random QPSK of unit power on each subcarrier, at 15 kHz times N (9 Msps). A frame has 121 symbols, five of them training.

  Reserve PRB: leaves the 12 subcarriers around NB-IoT empty. Give this block the NB-IoT source's place and seed, so that the two agree. It can change while the flowgraph runs.

  The values on the Frame tab must be the same in every block of the link.

file_format: 1
