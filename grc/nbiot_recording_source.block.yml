id: nbiot_recording_source
label: Recording Source
category: '[NB-IoT]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_open
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: samp_rate
- id: sample_format
  label: Format
  dtype: enum
  default: "''"
  options: ["''", "'cf32'", "'cf64'", "'ci16'", "'ci8'", "'cu8'"]
  option_labels: [From the file, cf32 (fc32), cf64, ci16 (sc16), ci8 (HackRF), cu8 (RTL-SDR)]
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: ${ 'part' if antennas == 1 else 'none' }
- id: channels
  label: Channels in the File
  dtype: int
  default: '0'
  hide: part
- id: channel
  label: First Channel
  dtype: raw
  default: 'None'
  hide: part
- id: swap_iq
  label: Swap I and Q
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: duration
  label: Duration (s)
  dtype: real
  default: '0'
  hide: part

outputs:
- {domain: stream, dtype: complex, multiplicity: '${ antennas }'}

asserts:
- ${ 1 <= antennas <= 8 }
- ${ len(path) > 0 }
- ${ sample_rate == 0 or 1e4 <= sample_rate <= 1e9 }
- ${ duration >= 0 }
- ${ channels == 0 or antennas <= channels <= 64 }
- ${ channel is None or channel in range((channels or 64) - antennas + 1) }

templates:
  imports: from gnuradio import nbiot
  make: |-
    nbiot.recording_source(
        ${path}, ${sample_rate}, ${sample_format}, ${swap_iq}, ${duration},
        antennas=${antennas}, channels=${channels}, channel=${channel})

documentation: |-
  Reads a recording once, as fast as the flowgraph takes it, and then ends the flowgraph. A break between captures gets a "gap" tag. Samples that are NaN or infinite become zeros. A wrong format is logged at once; clipping and a cut file at the end.

  File: SigMF (its meta file, data file, base name or archive), raw samples, WAV or RF64, .npy, MATLAB, File Meta Sink's output, .sdriq, .iq.tar, or - for standard input.

  Sample Rate: give the same as to the receiver. If the file states another, this one is used, with a warning. 0 accepts whatever the file states.

  Format: only raw files need it, and only if the extension does not tell. Integers are scaled to ±1.

  Antennas: so many of the file's channels are read, from First Channel on, each to its own output.

  Channels in the File: only raw files need it, and only if they interleave more channels than Antennas.

  Swap I and Q: for a recording whose spectrum is mirrored.

  Duration: stop after so many seconds of signal; 0 reads to the end.

file_format: 1
