id: nbiot_npusch_source
label: NPUSCH Source
category: '[NB-IoT]'
flags: [python]

parameters:
- id: lte_prbs
  label: LTE Carrier
  dtype: int
  default: '25'
  options: ['6', '15', '25', '50', '75', '100']
  option_labels: [6 PRB at 1.92 Msps, 15 PRB at 3.84 Msps, 25 PRB at 7.68 Msps, 50 PRB at 15.36 Msps, 75 PRB at 23.04 Msps, 100 PRB at 30.72 Msps]
- id: prb
  label: PRB
  dtype: int
  default: '8'
- id: random_payloads
  label: Payloads
  dtype: enum
  default: 'True'
  options: ['True', 'False']
  option_labels: [Random, From the port]
- id: blocks
  label: Blocks (0 for no end)
  dtype: int
  default: '0'
- id: idle_ms
  label: Idle Time (ms)
  dtype: int
  default: '6'
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: rnti
  label: RNTI
  category: Grant
  dtype: int
  default: '1'
- id: spacing
  label: Spacing
  category: Grant
  dtype: int
  default: '15000'
  options: ['15000', '3750']
  option_labels: [15 kHz, 3.75 kHz]
- id: tones
  label: Tones
  category: Grant
  dtype: int
  default: '6'
  options: ['1', '3', '6', '12']
- id: subcarrier
  label: Subcarrier (None for random)
  category: Grant
  dtype: raw
  default: None
  hide: part
- id: mcs
  label: MCS (None for rate 1/3)
  category: Grant
  dtype: raw
  default: None
  hide: part
- id: resource_units
  label: Resource Units
  category: Grant
  dtype: int
  default: '2'
  options: ['1', '2', '3', '4', '5', '6', '8', '10']
  hide: part
- id: repetitions
  label: Repetitions
  category: Grant
  dtype: int
  default: '1'
  options: ['1', '2', '4', '8', '16', '32', '64', '128']
  hide: part
- id: rv
  label: First Redundancy Version
  category: Grant
  dtype: enum
  default: '0'
  options: ['0', '1']
  option_labels: ['0', '2']
  hide: part
- id: cell_id
  label: Cell ID
  category: Cell
  dtype: int
  default: '0'
- id: group_hopping
  label: Group Hopping
  category: Cell
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['Off', 'On']
  hide: part
- id: delta_ss
  label: Hopping Offset
  category: Cell
  dtype: int
  default: '0'
  hide: part
- id: base_sequence
  label: Base Sequence (None for the cell's)
  category: Cell
  dtype: raw
  default: None
  hide: part
- id: cyclic_shift
  label: Cyclic Shift
  category: Cell
  dtype: raw
  default: '0'
  hide: part

inputs:
- {domain: message, id: payloads, optional: true, hide: "${ random_payloads == 'True' }"}

outputs:
- {domain: stream, dtype: complex}
- {domain: message, id: sent, optional: true}

asserts:
- ${ lte_prbs in (6, 15, 25, 50, 75, 100) }
- ${ 0 <= prb < lte_prbs }
- ${ blocks >= 0 and idle_ms >= 0 and seed >= 0 }
- ${ 0 <= rnti <= 65535 }
- ${ (spacing, tones) in ((3750, 1), (15000, 1), (15000, 3), (15000, 6), (15000, 12)) }
- ${ subcarrier is None or subcarrier in range(0, 180000 // spacing, tones) }
- ${ mcs is None or mcs in range(11 if tones == 1 else 14) }
- ${ resource_units in (1, 2, 3, 4, 5, 6, 8, 10) }
- ${ repetitions in (1, 2, 4, 8, 16, 32, 64, 128) }
- ${ 0 <= cell_id <= 503 }
- ${ 0 <= delta_ss <= 29 }
- ${ base_sequence is None or (base_sequence in range(12 if tones == 3 else 14 if tones == 6 else 30) if isinstance(base_sequence, int) else len(base_sequence) == 3 and all(u is None or u in range(n) for u, n in zip(base_sequence, (12, 14, 30)))) }
- ${ cyclic_shift in range(3 if tones == 3 else 4) if isinstance(cyclic_shift, int) else len(cyclic_shift) == 2 and cyclic_shift[0] in range(3) and cyclic_shift[1] in range(4) }

templates:
  imports: from gnuradio import nbiot
  make: |-
    nbiot.npusch_source(
        ${lte_prbs}, ${prb}, cell_id=${cell_id}, rnti=${rnti}, group_hopping=${group_hopping},
        delta_ss=${delta_ss}, base_sequence=(${base_sequence}), cyclic_shift=(${cyclic_shift}),
        spacing=${spacing}, tones=${tones}, subcarrier=${subcarrier}, mcs=${mcs},
        resource_units=${resource_units}, repetitions=${repetitions}, rv=${rv},
        idle_ms=${idle_ms}, blocks=${blocks}, random_payloads=${random_payloads}, seed=${seed})
  callbacks:
  - set_tones(${tones})

documentation: |-
  A standard NB-IoT device: NPUSCH format 1 bursts in one PRB of an LTE carrier, with the idle time before each. The number of tones can change while the flowgraph runs.

  Each tone has amplitude 1. For a given SNR, set Add Gaussian Noise to
  samp_rate / spacing * 10 ** (-snr_db / 10).

  Base Sequence: for 3, 6 and 12 tones, such as (3, 7, 21), or one for all. None takes it from the cell's identity. Cyclic Shift: for 3 and 6 tones, such as (2, 3), or one for both.

  payloads: PDUs to send, filled up with zeros to the grant's size. A longer one is an error. The source is silent while it has none.

  sent: each block as it goes out, for the BER Sink.

file_format: 1
