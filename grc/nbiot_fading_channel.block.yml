id: nbiot_fading_channel
label: 3GPP Fading Channel
category: '[NB-IoT]'
flags: [python]

parameters:
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: samp_rate
- id: fading
  label: Fading
  dtype: string
  default: EPA
  options: [none, EPA, EVA, ETU]
- id: doppler_hz
  label: Doppler (Hz)
  dtype: real
  default: '5'
- id: delay
  label: Delay (samples)
  dtype: int
  default: '0'
- id: cfo_hz
  label: Frequency Error (Hz)
  dtype: real
  default: '0'
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part

inputs:
- {domain: stream, dtype: complex}

outputs:
- {domain: stream, dtype: complex}

asserts:
- ${ 1e3 <= sample_rate <= 1e9 }
- ${ fading in ('none', 'EPA', 'EVA', 'ETU') }
- ${ 0 <= doppler_hz <= 1000 }
- ${ 0 <= delay <= 10000000 }
- ${ abs(cfo_hz) <= sample_rate / 2 }
- ${ seed >= 0 }

templates:
  imports: from gnuradio import nbiot
  make: nbiot.fading_channel(${sample_rate}, ${fading}, ${doppler_hz}, ${delay}, ${cfo_hz}, ${seed})

documentation: |-
  The EPA, EVA or ETU tapped delay line of TS 36.104, of unit mean power, with the classical Doppler spectrum. A delay and a frequency error follow it.

  Fading adds one sample of delay. Noise is a block of its own: Add Gaussian Noise.

file_format: 1
