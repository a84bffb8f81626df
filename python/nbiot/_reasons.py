# SPDX-License-Identifier: GPL-3.0-or-later
"""Every clause of a receiver's ``reason``. The manual quotes them, and a test compares the two."""

# What the lte receiver saw: one of the first three, and one of the rest.
LTE = "LTE was found"
LTE_LEFT_IN = "LTE was found but not cancelled"
NO_LTE = "no LTE was found"
RULED_OUT = "{blocks} decoded from {devices}, which the cell id or the RNTI given rules out"
UNPROVEN = "a block points to {devices}, but has too few bits to spare to prove it"
UNDECODED = "{bursts} of up to {snr_db:.0f} dB SNR had DMRS that fits, but none decoded"
ONLY_CONTROL = "{control} came, but no burst with a transport block"
UNREAD = "{signals} of up to {snr_db:.0f} dB SNR showed, but none was read as NPUSCH format 1"
NO_NBIOT_PRB = "none of its PRBs shows NB-IoT"
NO_PRB = "no PRB holds a signal"
NO_BURST = "no burst stands out"
NEEDS_IDENTITY = "a weak burst or a tight code decodes only if --cell-id and --rnti are given"

# What the zp receiver saw.
ZP_LTE_LEFT_IN = "no burst passed its CRC, with LTE left in"
ZP_UNDECODED = (
    "no burst passed its CRC with this cell id and RNTI, and their pilots show an SNR of at most "
    "{snr_db:.0f} dB"
)
ZP_NO_PILOTS = "frames were found, but no NB-IoT with this cell id's pilots stands out in them"
ZP_NO_FRAME = "no zp frame was found, by LTE's training or by this cell id's pilots"

# What `receive` found in the samples.
NO_SAMPLES = "no samples came from {source}"
DOWNLINK = (
    "this is {system} downlink, whose synchronisation signal comes every {period_ms} ms; "
    "devices send on the band's uplink frequency"
)
IQ_IMAGE = "I and Q are unbalanced, with an image only {rejection_db:.0f} dB down"
NOTHING_HELPS = "nothing else that was tried decodes the {ms:.0f} ms from {start:.2f} s on"
NOT_TRIED = "other settings are tried only if the run ends by itself, as with --duration"

# The causes that a decoded block has confirmed, by the flag at fault, and the remedy.
CAUSES = {
    "swap_iq": "I and Q are swapped",
    "rate": "the sample rate is wrong",
    "waveform": "the recording holds the other waveform",
    "place": "the carrier lies elsewhere",
    "unplaced": "the search missed the carrier",
    "max_cfo": "the frequency error is beyond the limit given",
    "identity": "the cell id or the RNTI is wrong",
    "dmrs": "a DMRS setting is wrong",
    "grant": "the grant given excludes the bursts",
    "cancel": "LTE hides the bursts unless it is cancelled",
    "method": "the method or equaliser given fails here",
}
REMEDY = "a block decodes {changes}"
ADDING = "with {flags}"
OMITTING = "without {flags}"


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
