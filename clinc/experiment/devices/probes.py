"""Where an electrode's channels lie in the tissue, and which neurons each of them hears."""

import numpy as np
from scipy import sparse

from clinc._base.errors import ClincError, listing
from clinc._base.units import Floats
from clinc.experiment.devices.electrode import Electrode
from clinc.experiment.devices.tissue import Tissue

COLLISION, COLLISION_TIME = 0.2, 3e-4  # the risk from a simultaneous spike, and its decay in s
_SORTABLE = 6.0  # deviations of the noise
_NEGLIGIBLE = 1e-3  # a probability of detection
_DISTANCES = np.arange(2001.0)  # µm


class Probes:
    """A probe through each node.

    Attributes
    ----------
    channel_node : array
    hears : sparse array
        ``[neuron, channel]``: the probability of detection. A sorted neuron has its best channel.
    expected : array
        For each node, the number of its neurons by which its counts are divided.
    """

    def __init__(self, tissue: Tissue, electrode: Electrode) -> None:
        from scipy.spatial import KDTree  # slow to import

        self.tissue, self.electrode = tissue, electrode
        self.channel_node = np.repeat(np.arange(len(tissue.nodes)), electrode.channels)
        contacts, shape = KDTree(self._contacts()), (len(tissue.node_of), len(self.channel_node))
        if electrode.sorted:
            distance, channel = contacts.query(tissue.positions)
            neuron = np.flatnonzero(electrode.height(distance) >= _SORTABLE)
            distance, channel = distance[neuron], channel[neuron]
        else:
            above_noise = electrode.detection(_DISTANCES) - electrode.detection(np.inf)
            reach = _DISTANCES[above_noise > _NEGLIGIBLE].max(initial=0)
            pairs = KDTree(tissue.positions).sparse_distance_matrix(
                contacts, reach, output_type="ndarray"
            )
            neuron, channel, distance = pairs["i"], pairs["j"], pairs["v"]
        chance, node = electrode.detection(distance), tissue.node_of[neuron]
        self.hears = sparse.csr_array((chance, (neuron, channel)), shape)
        own = 1.0 if electrode.sorted else chance * (self.channel_node[channel] == node)
        self.expected = np.bincount(node, own * np.ones(len(node)), len(tissue.nodes))
        if deaf := np.array(tissue.nodes)[self.expected < 0.1].tolist():
            raise ClincError(
                f"No neuron of {listing(deaf)} is near enough to the electrode to be heard. Use "
                "more channels, or a smaller radius for the nodes."
            )

    @property
    def sorted_neurons(self) -> np.ndarray:
        """The neurons that some channel hears."""
        return np.flatnonzero(np.diff(self.hears.indptr))

    def steady(self, rate: Floats) -> Floats:
        """Each node's mean reading, if spikes came independently at these rates."""
        tissue, arriving = self.tissue, self.hears.T @ rate[self.tissue.node_of]
        if self.electrode.sorted:
            # A spike is at risk of 0.2·exp(−Δt/0.3 ms) from each earlier one.
            kept = self.hears @ np.exp(-COLLISION * COLLISION_TIME * arriving)
            return rate * np.bincount(tissue.node_of, kept) / self.expected
        arriving = arriving + self.electrode._false_rate
        detected = arriving / (1 + np.abs(arriving) * float(self.electrode.dead_time))
        return np.bincount(self.channel_node, detected) / self.expected

    def noise_power(self, rate: Floats) -> Floats:
        """The white noise, in Hz²·s, of hearing some of each node's spikes in place of all."""
        tissue, hears = self.tissue, self.hears
        mean = hears.sum(axis=1)
        square = np.bincount(tissue.node_of, mean + mean**2 - hears.power(2).sum(axis=1))
        passed = self.steady(rate) / np.maximum(rate, 1e-9)
        return np.asarray(
            rate
            * np.minimum(passed, 1) ** 3
            * (square / self.expected**2 - 1 / tissue.sizes).clip(0)
        )

    def _contacts(self) -> Floats:
        tissue, channels = self.tissue, self.electrode.channels
        depths = tissue.positions[:, 2]
        spans = np.array([np.ptp(depths[members]) for members in tissue.members])
        pitch = np.broadcast_to(self.electrode.pitch or spans / channels, spans.shape)
        contacts = tissue.centres[self.channel_node]
        contacts[:, 2] += np.outer(pitch, np.arange(channels) - (channels - 1) / 2).ravel()
        return np.asarray(contacts)
