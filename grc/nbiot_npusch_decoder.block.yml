id: nbiot_npusch_decoder
label: NPUSCH Decoder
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
- id: rnti
  label: RNTI
  category: Frame
  dtype: int
  default: '1'
  hide: part

inputs:
- {label: soft, domain: stream, dtype: float}

outputs:
- {id: pdus, domain: message, optional: true}

asserts:
- ${ 128 <= subcarriers <= 2048 }
- ${ 32 <= padding <= subcarriers // 2 }
- ${ 0 <= cell_id <= 503 }
- ${ 0 <= rnti <= 65535 }

templates:
  imports: from gnuradio import nbiot
  make: |-
    nbiot.npusch_decoder(
        subcarriers=${subcarriers},
        padding=${padding},
        cell_id=${cell_id},
        rnti=${rnti})

documentation: |-
  Descrambles and turbo-decodes the equalizer's soft bits, and checks the CRC.

  Output: a PDU for each burst. Its metadata hold crc_ok, sample, tones, subcarrier (the first bin), snr_db and cfo_hz. When crc_ok is false the payload is only a guess.

  The values on the Frame tab must be the same in every block of the link.

file_format: 1
