id: nbiot_prb_canceller
label: PRB Canceller
category: '[NB-IoT]'
flags: [python]

parameters:
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: 'samp_rate'
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: ${ 'part' if antennas == 1 else 'none' }
- id: lte_prbs
  label: LTE Carrier
  dtype: raw
  default: 'None'
  options: ['None', '6', '15', '25', '50', '75', '100']
  option_labels: [Not given, 6 PRB, 15 PRB, 25 PRB, 50 PRB, 75 PRB, 100 PRB]
- id: prb
  label: PRB
  dtype: raw
  default: 'None'
  hide: ${ 'all' if lte_prbs is None and offset is not None else 'none' }
- id: offset
  label: Carrier Offset (Hz)
  dtype: raw
  default: 'None'
  hide: ${ 'none' if offset else 'part' }
- id: cancel
  label: Cancel LTE
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: max_cfo
  label: Max Frequency Error (Hz)
  dtype: raw
  default: 'None'
  hide: part

inputs:
- {domain: stream, dtype: complex, multiplicity: '${ antennas }'}

outputs:
- {domain: stream, dtype: complex, multiplicity: '${ antennas }'}

asserts:
- ${ 1 <= antennas <= 8 }
- ${ lte_prbs is None or lte_prbs in range(6, 111) }
- ${ lte_prbs is None or prb is None or prb in range(lte_prbs) }
- ${ lte_prbs is not None or offset is not None or prb is None or prb in range(100) }
- ${ 180000 * (1 if offset or prb is not None else lte_prbs or 1) <= sample_rate <= 250e6 }
- ${ any(abs((offset or 0) + 90000 * (2 * each + 1 - (lte_prbs or 1))) + 90000 <= sample_rate / 2 for each in (range(lte_prbs or 1) if prb is None or not lte_prbs else [prb])) }
- ${ max_cfo is None or 0 <= max_cfo <= 50000 }

templates:
  imports: from gnuradio import nbiot
  make: |-
    nbiot.prb_canceller(
        ${sample_rate}, offset=${offset}, lte_prbs=${lte_prbs},
        prb=${ prb if lte_prbs != 'None' or offset == 'None' else None }, cancel=${cancel},
        max_cfo=${max_cfo}, antennas=${antennas})
  callbacks:
  - set_cancel(${cancel})

documentation: |-
  Finds the LTE uplink's symbols and keeps NB-IoT's bins of an FFT aligned to them, less any LTE phone that lies there. With no LTE it only filters.

  Output: the NB-IoT carrier at 480 ksps, for NPUSCH Search, in segments of about 40 ms that each start with a segment tag and a noise tag. Several carriers take turns.

  Carrier Offset: None searches the whole band for NB-IoT carriers, and for an LTE carrier and its width.

  LTE Carrier: its width. The offset is then the LTE carrier's centre, even if the input holds only a part of it. With no PRB, the likely ones and the guard bands are watched. If the width is not given, an offset is the NB-IoT carrier's centre; LTE around it is still found and cancelled.

  Antennas: an input and an output for each. The tags are on the first output.

  Max Frequency Error: None lets the whole input be 50 kHz off.

  Cancel LTE can change while the flowgraph runs.

  A gap tag on any input marks missing samples; only the burst that it cuts is lost.

file_format: 1
