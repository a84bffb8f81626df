id: nbiot_gaussian_noise
label: Add Gaussian Noise
category: '[NB-IoT]'
flags: [python]

parameters:
- id: power
  label: Power (linear)
  dtype: real
  default: '1.0'
- id: seed
  label: Seed
  dtype: int
  default: '0'

inputs:
- {domain: stream, dtype: complex}

outputs:
- {domain: stream, dtype: complex}

asserts:
- ${ power >= 0 }
- ${ seed >= 0 }

templates:
  imports: from gnuradio import nbiot
  make: nbiot.gaussian_noise(${power}, ${seed})
  callbacks:
  - set_power(${power})

documentation: |-
  Adds complex white Gaussian noise. Every value is drawn afresh, so error rates come out right; GNU Radio's Channel Model reuses 16,384 values.

  Power: the variance of a sample, which is also that of a bin of a unitary DFT. It can change while the flowgraph runs.

  Seed: the same seed gives the same noise.

file_format: 1
