id: nbiot_lte_uplink_source
label: LTE Uplink Source
category: '[NB-IoT]'
flags: [python]

parameters:
- id: lte_prbs
  label: LTE Carrier
  dtype: int
  default: '25'
  options: ['6', '15', '25', '50', '75', '100']
  option_labels: [6 PRB at 1.92 Msps, 15 PRB at 3.84 Msps, 25 PRB at 7.68 Msps, 50 PRB at 15.36 Msps, 75 PRB at 23.04 Msps, 100 PRB at 30.72 Msps]
- id: empty_prbs
  label: Empty PRBs
  dtype: int_vector
  default: '[8]'
- id: sir_db
  label: SIR (dB)
  dtype: real
  default: '-20'
- id: traffic
  label: Traffic
  dtype: string
  default: steady
  options: [steady, scheduled]
  option_labels: [Steady, Scheduled]
- id: load
  label: Load
  dtype: real
  default: '0.8'
  hide: ${ 'none' if traffic == 'scheduled' else 'all' }
- id: busy_prb
  label: Busy PRB
  dtype: raw
  default: None
  hide: ${ 'all' if traffic != 'scheduled' else 'part' if busy_prb is None else 'none' }
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: ${ 'part' if antennas == 1 else 'none' }
- id: users
  label: Users
  dtype: raw
  default: None
  hide: part
- id: modulation
  label: Modulation
  dtype: string
  default: mixed
  options: [mixed, qpsk, 16qam, 64qam]
  option_labels: [Mixed, QPSK, 16QAM, 64QAM]
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: fading
  label: Fading
  category: Impairments
  dtype: string
  default: none
  options: [none, EPA, EVA, ETU]
- id: doppler_hz
  label: Doppler (Hz)
  category: Impairments
  dtype: real
  default: '5'
  hide: part
- id: delay_us
  label: Largest Delay (µs)
  category: Impairments
  dtype: raw
  default: None
  hide: part
- id: cfo_hz
  label: Largest Frequency Error (Hz)
  category: Impairments
  dtype: raw
  default: None
  hide: part
- id: noise_db
  label: Transmitter Noise (dB)
  category: Impairments
  dtype: raw
  default: None
  hide: part

outputs:
- {domain: stream, dtype: complex, multiplicity: '${ antennas }'}

asserts:
- ${ 1 <= antennas <= 8 }
- ${ lte_prbs in (6, 15, 25, 50, 75, 100) }
- ${ not empty_prbs or (min(empty_prbs) >= 0 and max(empty_prbs) < lte_prbs) }
- ${ traffic in ('steady', 'scheduled') }
- ${ 0 <= load <= 1 }
- ${ traffic == 'steady' or busy_prb is None or (busy_prb in range(lte_prbs) and busy_prb not in empty_prbs) }
- ${ users is None or (type(users) is int and 1 <= users <= (100 if traffic == 'scheduled' else lte_prbs - len(set(empty_prbs)))) }
- ${ sir_db >= -100 }
- ${ modulation in ('mixed', 'qpsk', '16qam', '64qam') }
- ${ fading in ('none', 'EPA', 'EVA', 'ETU') }
- ${ 0 <= doppler_hz <= 1000 }
- ${ delay_us is None or 0 <= delay_us <= 1000 }
- ${ cfo_hz is None or 0 <= cfo_hz <= 7500 }
- ${ noise_db is None or noise_db <= 0 }
- ${ seed >= 0 }

templates:
  imports: from gnuradio import nbiot
  make: |-
    nbiot.lte_uplink_source(
        ${lte_prbs}, ${empty_prbs}, sir_db=${sir_db}, users=${users}, modulation=${modulation},
        fading=${fading}, doppler_hz=${doppler_hz}, delay_us=${delay_us}, cfo_hz=${cfo_hz},
        noise_db=${noise_db}, seed=${seed}, traffic=${traffic},
        load=${load} if ${traffic} == 'scheduled' else None,
        busy_prb=${busy_prb}, antennas=${antennas})
  callbacks:
  - set_sir_db(${sir_db})
  - set_prbs(${empty_prbs}, ${busy_prb})

documentation: |-
  An LTE uplink to interfere with: several users' SC-FDMA with random data, on every PRB but the empty ones.

  Traffic: steady users keep their PRBs, and each run of PRBs between empty ones gets at least one. Scheduled phones get new grants in each subframe, use the share Load of them, and also send PUCCH, SRS and PRACH. SRS crosses the empty PRBs.

  Busy PRB: a scheduled phone uses it in every subframe. It and the empty PRBs can change while the flowgraph runs.

  Antennas: an output for each, which every user reaches through a channel of its own.

  None takes the traffic's own value. Steady: 3 ideal users. Scheduled: 6 phones with EPA fading, 1 µs, 80 Hz and noise at -45 dB, and with compression, IQ image, carrier leakage and power ramps.

  SIR: the power of one tone of the NPUSCH Source over that of one LTE subcarrier. It can change while the flowgraph runs.

  Impairments: each user fades on its own and draws its delay and frequency error up to these limits. Transmitter noise is white, in a bin against one of that user's subcarriers; no canceller removes it.

file_format: 1
