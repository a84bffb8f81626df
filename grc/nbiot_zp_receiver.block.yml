id: nbiot_zp_receiver
label: ZP NB-IoT Receiver
category: '[NB-IoT]'
flags: [python]

parameters:
- id: method
  label: Method
  dtype: string
  default: ml
  options: [ml, kmeans-samp, samp, cws, scem, energy]
  option_labels: [Maximum likelihood, K-means and SAMP, SAMP, CWS, SCEM, Energy]
- id: equalizer
  label: Equalizer
  dtype: string
  default: auto
  options: [auto, mmse, joint, ls, ls-guard, none]
  option_labels: [Auto, MMSE, Joint, LS, LS on the guard, None]
- id: cancel
  label: Cancel LTE
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: tones
  label: Tones
  dtype: int
  default: '0'
  options: ['0', '1', '3', '6', '12']
  option_labels: [Unknown, '1', '3', '6', '12']
- id: lte_bits
  label: Output LTE bits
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
- {domain: stream, dtype: complex}

outputs:
- {id: pdus, domain: message, optional: true}
- {id: lte_bits, domain: message, optional: true, hide: '${ not lte_bits }'}

asserts:
- ${ tones in (0, 1, 3, 6, 12) }
- ${ equalizer in ('auto', 'mmse', 'joint', 'ls', 'ls-guard', 'none') }
- ${ seed >= 0 }
- ${ 128 <= subcarriers <= 2048 }
- ${ 32 <= padding <= subcarriers // 2 }
- ${ 0 <= cell_id <= 503 }
- ${ 0 <= rnti <= 65535 }

templates:
  imports: from gnuradio import nbiot
  make: |-
    nbiot.zp_receiver(
        method=${method},
        equalizer=${equalizer},
        cancel=${cancel},
        tones=${tones},
        lte_bits=${lte_bits},
        seed=${seed},
        subcarriers=${subcarriers},
        padding=${padding},
        cell_id=${cell_id},
        rnti=${rnti})
  callbacks:
  - set_method(${method})
  - set_equalizer(${equalizer})
  - set_cancel(${cancel})
  - set_tones(${tones})

documentation: |-
  The whole receiver for the zero-padded waveform: synchronizer, LTE canceller, support recovery, equalizer and decoder.

  Input: samples at 15 kHz times N (9 Msps), in any scale. Output: a PDU for each burst; check crc_ok in its metadata.

  Method: maximum likelihood is the best and quickest. K-means and SAMP is the letter's Algorithm 1; SAMP, CWS and SCEM are its rivals; Energy looks at the raw spectrum.

  Equalizer: Auto is MMSE, then Joint for a block whose CRC fails. Joint decides LTE's symbols too. LS on the guard is the letter's equation 23, which fails beyond one tone. None reads the bins.

  Tones: the sparsity, if the receiver may know it.

  Output LTE bits: a PDU for each frame on lte_bits, with LTE's packed bits after NB-IoT is removed. Its metadata hold the bits from before.

  Method, equalizer, cancelling and tones can change while the flowgraph runs.

  The values on the Frame tab must be the same in every block of the link.

file_format: 1
