# SPDX-License-Identifier: GPL-3.0-or-later
"""The letter's model as plain matrices: the oracle for the zp kernels. It uses none of them."""

import numpy as np


def dft(size):
    return np.fft.fft(np.eye(size), norm="ortho")


def lte_matrix(taps, subcarriers=600, padding=144):
    """F·H·T of equations 1 and 8, with H lower triangular."""
    blocks = np.vstack([dft(subcarriers).conj().T, np.zeros((padding, subcarriers))])
    echoes = sum(tap * np.roll(blocks, delay, axis=0) for delay, tap in enumerate(taps))
    return np.fft.fft(echoes, axis=0, norm="ortho")


def precision(lte, noise_power):
    return np.linalg.inv(lte @ lte.conj().T + noise_power * np.eye(len(lte)))


def observation_matrix(taps, subcarriers=600, padding=144):
    """W of equation 10."""
    size = subcarriers + padding
    return dft(size).conj().T[subcarriers:] / np.fft.fft(taps, size)


def log_likelihood_ratios(whitened, gram, tone_powers):
    """For one support, at each of these powers."""
    gains, directions = np.linalg.eigh(gram)
    energies = np.sum(abs(whitened @ directions.conj()) ** 2, axis=0)
    powers = np.atleast_1d(tone_powers)[:, None]
    terms = energies / (gains + 1 / powers) - len(whitened) * np.log1p(powers * gains)
    return terms.sum(axis=1)


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def qpsk(rng, *shape):
    return np.exp(1j * np.pi * (rng.integers(4, size=shape) / 2 + 0.25))


def frame(rng, first_bin, tones, snr_db, sir_db, symbols, lte=True, taps=None, empty=()):
    """Equation 5 at the letter's sizes: samples (symbols, 744), the taps and NB-IoT's symbols."""
    if taps is None:
        taps = gaussian(rng, 51) / np.sqrt(51)
    subcarriers = qpsk(rng, symbols, 600)
    subcarriers[:, list(empty)] = 0
    blocks = np.fft.ifft(subcarriers, norm="ortho")
    echoes = np.array([np.convolve(np.pad(block, (0, 144)), taps)[:744] for block in blocks])
    tone_power = np.sum(abs(taps) ** 2) * 10 ** (sir_db / 10)
    sent = qpsk(rng, symbols, tones)
    bins = np.zeros((symbols, 744), complex)
    bins[:, (first_bin + np.arange(tones)) % 744] = np.sqrt(tone_power) * sent
    noise = gaussian(rng, symbols, 744) * np.sqrt(tone_power / 10 ** (snr_db / 10))
    samples = lte * echoes + np.fft.ifft(bins, norm="ortho") + noise
    return samples.astype(np.complex64), taps, sent


def bit_errors(estimates, sent):
    return int(np.sum(estimates.real * sent.real <= 0) + np.sum(estimates.imag * sent.imag <= 0))


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)
