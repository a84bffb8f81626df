id: nbiot_ls_equalizer
label: LS Equalizer
category: '[NB-IoT]'
flags: [python]

parameters:
- id: equalizer
  label: Equalizer
  dtype: string
  default: auto
  options: [auto, mmse, joint, ls, ls-guard, none]
  option_labels: [Auto, MMSE, Joint, LS, LS on the guard, None]
- id: lte_bits
  label: Output LTE bits
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: displays
  label: Display output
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
- {label: in, domain: stream, dtype: complex, vlen: '${ subcarriers + padding }'}

outputs:
- {label: soft, domain: stream, dtype: float}
- {label: symbols, domain: stream, dtype: complex, optional: true, hide: '${ not displays }'}
- {id: lte_bits, domain: message, optional: true, hide: '${ not lte_bits }'}

asserts:
- ${ equalizer in ('auto', 'mmse', 'joint', 'ls', 'ls-guard', 'none') }
- ${ 128 <= subcarriers <= 2048 }
- ${ 32 <= padding <= subcarriers // 2 }
- ${ 0 <= cell_id <= 503 }
- ${ 0 <= rnti <= 65535 }

templates:
  imports: from gnuradio import nbiot
  make: |-
    nbiot.ls_equalizer(
        equalizer=${equalizer},
        lte_bits=${lte_bits},
        subcarriers=${subcarriers},
        padding=${padding},
        cell_id=${cell_id},
        rnti=${rnti})
  callbacks:
  - set_equalizer(${equalizer})

documentation: |-
  Estimates NB-IoT's channel from its pilots, and its symbols on the support. Output: soft bits for the NPUSCH decoder; positive means 0.

  Equalizer: Auto is MMSE, then Joint for a block whose CRC fails. Joint decides LTE's symbols too. LS on the guard is the letter's equation 23, which fails beyond one tone. None reads the bins. It can change while the flowgraph runs.

  Output LTE bits: a PDU for each frame on lte_bits, with LTE's packed bits after NB-IoT is removed. Its metadata hold the bits from before.

  Display output: the equalized symbols, for a constellation sink.

  The values on the Frame tab must be the same in every block of the link.

file_format: 1
