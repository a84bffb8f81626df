id: nbiot_channel
label: ZP Channel
category: '[NB-IoT]'
flags: [python]

parameters:
- id: signal
  label: Signal
  dtype: enum
  default: '"lte"'
  options: ['"lte"', '"nbiot"']
  option_labels: [LTE, NB-IoT]
- id: snr_db
  label: SNR (dB)
  dtype: real
  default: '23'
- id: sir_db
  label: SIR (dB)
  dtype: real
  default: '20'
  hide: ${ 'none' if 'lte' in signal else 'all' }
- id: taps
  label: 'Taps (0: default)'
  dtype: int
  default: '0'
  hide: ${ 'none' if taps else 'part' }
- id: delay
  label: Delay (samples)
  dtype: int
  default: '0'
  hide: ${ 'none' if delay else 'part' }
- id: cfo_hz
  label: Frequency error (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if cfo_hz else 'part' }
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

inputs:
- {domain: stream, dtype: complex}

outputs:
- {domain: stream, dtype: complex}

asserts:
- ${ -60 <= snr_db <= 100 }
- ${ -100 <= sir_db <= 200 or sir_db == float('inf') }
- ${ 0 <= taps <= padding + 1 }
- ${ 0 <= delay <= 1000000 }
- ${ abs(cfo_hz) <= 1e6 }
- ${ seed >= 0 }
- ${ 128 <= subcarriers <= 2048 }
- ${ 32 <= padding <= subcarriers // 2 }

templates:
  imports: from gnuradio import nbiot
  make: |-
    nbiot.channel(
        signal=${signal},
        snr_db=${snr_db},
        sir_db=${sir_db},
        taps=${taps} or None,
        delay=${delay},
        cfo_hz=${cfo_hz},
        seed=${seed},
        subcarriers=${subcarriers},
        padding=${padding})
  callbacks:
  - set_snr_db(${snr_db})
  - set_sir_db(${sir_db})

documentation: |-
  One signal's path: multipath, received power, delay and frequency error. Put one straight after each source, add the two, then add Gaussian noise of power 1.

  SNR and SIR: the letter's equation 6. SNR is NB-IoT's power on a tone over the noise in a bin; SIR is the same over LTE's power on a subcarrier. Give both channels the same SNR. Both can change while the flowgraph runs; an SIR of math.inf turns LTE off.

  Taps: equal-power Rayleigh, drawn again for each frame. The default is 51 for LTE, and 1, a random phase, for NB-IoT.

  Delay: the receiver expects both signals to share their symbol timing, so use the same in both channels.

  The values on the Frame tab must be the same in every block of the link.

file_format: 1
