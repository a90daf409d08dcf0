"""A turned ring with a wide gap keeps few orders, and its vectors are traced to even places round the circle."""

import numpy as np

import gpubf
from gpubf import Grid, Rotation, simulate
from gpubf._propagation.rotating import fine_ring
from tests.scenes import ignoring


@ignoring("The ring's limit")
def test_as_many_even_places_as_microphones_have_rays_of_their_own():
    angles = np.radians(np.linspace(0, 220, 24))
    mics = 0.5 * np.column_stack([np.cos(angles), np.sin(angles), np.zeros(24)])
    rotation, source = Rotation(1500), simulate.Monopole((0.1, 0, 0.75))
    recording = simulate.recording(mics, [source], motion=rotation, duration=0.1, sample_rate=12800)
    turned = gpubf.derotate(recording, rotation)
    places, _ = fine_ring(turned.medium.rotation, mics)
    assert len(places) == len(mics)

    csm = gpubf.cross_spectra(turned, block_size=64, fmin=1000, fmax=1600)
    grid = Grid.plane((-0.2, 0.2), (-0.2, 0.2), 0.75, 0.05)
    # Lines share their rays only where there are more of them than threads.
    shared, apart = (gpubf.clean_sc(csm, grid, threads=count).values for count in (1, len(csm.frequencies)))
    np.testing.assert_allclose(shared, apart, atol=1e-9 * apart.max())
