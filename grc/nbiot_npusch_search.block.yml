id: nbiot_npusch_search
label: NPUSCH Search
category: '[NB-IoT]'
flags: [python]

parameters:
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: ${ 'part' if antennas == 1 else 'none' }
- id: cell_id
  label: Cell ID
  dtype: raw
  default: 'None'
- id: rnti
  label: RNTIs
  dtype: raw
  default: 'None'
- id: max_cfo
  label: Max Frequency Error (Hz)
  dtype: raw
  default: 'None'
  hide: part
- id: control
  label: Preambles and ACKs
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if control else 'part' }
- id: prompt
  label: Strong Bursts
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [In order, At once]
  hide: part
- id: shed
  label: When Lagging
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Hold the input, Shed weak candidates]
  hide: part
- id: group_hopping
  label: Group Hopping
  category: Cell
  dtype: raw
  default: 'None'
  options: ['None', 'False', 'True']
  option_labels: [Search, 'Off', 'On']
  hide: part
- id: delta_ss
  label: Hopping Offset
  category: Cell
  dtype: raw
  default: 'None'
  hide: part
- id: base_sequence
  label: Base Sequence
  category: Cell
  dtype: raw
  default: 'None'
  hide: part
- id: cyclic_shift
  label: Cyclic Shift
  category: Cell
  dtype: raw
  default: 'None'
  hide: part
- id: spacing
  label: Spacing
  category: Grant
  dtype: raw
  default: 'None'
  options: ['None', '15000', '3750']
  option_labels: [Search, 15 kHz, 3.75 kHz]
  hide: ${ 'part' if spacing is None else 'none' }
- id: tones
  label: Tones
  category: Grant
  dtype: raw
  default: 'None'
  options: ['None', '1', '3', '6', '12']
  option_labels: [Search, '1', '3', '6', '12']
  hide: ${ 'part' if tones is None else 'none' }
- id: subcarrier
  label: Subcarrier
  category: Grant
  dtype: raw
  default: 'None'
  hide: ${ 'part' if subcarrier is None else 'none' }
- id: mcs
  label: MCS
  category: Grant
  dtype: raw
  default: 'None'
  hide: ${ 'part' if mcs is None else 'none' }
- id: resource_units
  label: Resource Units
  category: Grant
  dtype: raw
  default: 'None'
  options: ['None', '1', '2', '3', '4', '5', '6', '8', '10']
  option_labels: [Search, '1', '2', '3', '4', '5', '6', '8', '10']
  hide: ${ 'part' if resource_units is None else 'none' }
- id: repetitions
  label: Repetitions
  category: Grant
  dtype: raw
  default: 'None'
  options: ['None', '1', '2', '4', '8', '16', '32', '64', '128']
  option_labels: [Search, '1', '2', '4', '8', '16', '32', '64', '128']
  hide: ${ 'part' if repetitions is None else 'none' }
- id: rv
  label: First Redundancy Version
  category: Grant
  dtype: raw
  default: 'None'
  options: ['None', '0', '1']
  option_labels: [Search, '0', '2']
  hide: ${ 'part' if rv is None else 'none' }
- id: frame
  label: Frame
  category: Grant
  dtype: raw
  default: 'None'
  hide: ${ 'part' if frame is None else 'none' }
- id: slot
  label: Slot
  category: Grant
  dtype: raw
  default: 'None'
  hide: ${ 'part' if slot is None else 'none' }

inputs:
- {domain: stream, dtype: complex, multiplicity: '${ antennas }'}

outputs:
- {domain: message, id: pdus, optional: true}
- {domain: message, id: control, optional: true, hide: '${ not control }'}

asserts:
- ${ 1 <= antennas <= 8 }
- ${ max_cfo is None or 0 <= max_cfo <= 50000 }
- ${ cell_id is None or 0 <= cell_id <= 503 }
- ${ rnti is None or (rnti in range(65536) if isinstance(rnti, int) else 1 <= len(rnti) <= 64 and 0 <= min(rnti) and max(rnti) <= 65535) }
- ${ delta_ss is None or 0 <= delta_ss <= 29 }
- ${ base_sequence is None or (base_sequence in range(12 if tones == 3 else 14 if tones == 6 else 30) if isinstance(base_sequence, int) else len(base_sequence) == 3 and all(u is None or u in range(n) for u, n in zip(base_sequence, (12, 14, 30)))) }
- ${ cyclic_shift is None or (cyclic_shift in range(3 if tones == 3 else 4) if isinstance(cyclic_shift, int) else len(cyclic_shift) == 2 and cyclic_shift[0] in range(3) and cyclic_shift[1] in range(4)) }
- ${ spacing in (None, 15000, 3750) }
- ${ tones in ((None, 1) if spacing == 3750 else (None, 1, 3, 6, 12)) }
- ${ subcarrier is None or subcarrier in range(0, 12 if spacing == 15000 or (tones or 1) > 1 else 48, tones or 1) }
- ${ mcs is None or mcs in range(11 if tones == 1 or spacing == 3750 else 14) }
- ${ resource_units in (None, 1, 2, 3, 4, 5, 6, 8, 10) }
- ${ repetitions in (None, 1, 2, 4, 8, 16, 32, 64, 128) }
- ${ rv in (None, 0, 1) }
- ${ frame is None or frame in range(1024) }
- ${ slot is None or slot in range(5 if spacing == 3750 else 20) }

templates:
  imports: from gnuradio import nbiot
  make: |-
    nbiot.npusch_search(
        cell_id=${cell_id}, rnti=${rnti}, group_hopping=${group_hopping}, delta_ss=${delta_ss},
        base_sequence=(${base_sequence}), cyclic_shift=(${cyclic_shift}), spacing=${spacing},
        tones=${tones}, subcarrier=${subcarrier}, mcs=${mcs}, resource_units=${resource_units},
        repetitions=${repetitions}, rv=${rv}, frame=${frame}, slot=${slot},
        max_cfo=${max_cfo}, antennas=${antennas}, control=${control}, prompt=${prompt},
        shed=${shed})

documentation: |-
  Finds and decodes NPUSCH format 1 bursts in the output of PRB Canceller, with or without their grant. Give both blocks the same antennas and largest frequency error.

  Cell ID, RNTIs and the fields on the Cell tab are searched for where they are None. RNTIs: one number, or a list such as [61, 0x1234].

  Base Sequence: for 3, 6 and 12 tones, such as (3, 7, 21), or one for all. Cyclic Shift: for 3 and 6 tones, such as (2, 3), or one for both.

  Each field on the Grant tab is searched for unless it is given. Giving it saves time.

  pdus: one for each burst. It comes about 0.2 s after the burst, in order of time. With Strong Bursts set to At once, a strong one does not wait, and may overtake others. Check crc_ok in its metadata, which also holds the grant that was found.

  control: with Preambles and ACKs, a PDU with no payload for each of them. Its metadata is the record.

file_format: 1
