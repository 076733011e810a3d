"""Every part's derivatives, and the likelihood's, against finite differences and dense algebra."""

import numpy as np
import pytest
from support import complex_normal

import turbohymp_cli as hymp
from turbohymp_cli.block_hymp.likelihood.adjustment import Adjustment, Chain
from turbohymp_cli.block_hymp.likelihood.links import Moments, Wanted
from turbohymp_cli.block_hymp.likelihood.messages import Messages
from turbohymp_cli.block_hymp.likelihood.parameters import Parameter, Scope, Tie
from turbohymp_cli.block_hymp.likelihood.rows import Rows
from turbohymp_cli.block_hymp.model import Model
from turbohymp_cli.block_hymp.parts.sights import Sights
from turbohymp_cli.block_hymp.setting import Setting
from turbohymp_cli.bounds.decoupled import expected_information
from turbohymp_cli.inference.priors import PathPrior
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.model.capture import STATISTICS, tell_only

SYSTEM = hymp.System(
    base_stations=[[0, 20], [100, 60], [40, 100]],
    array_orientation_deg=[10, 170, 80],
    station_heights=[8, 5, 12],
    user_height=1.5,
    users=5,
    pilot_length=24,
    antennas=4,
    targets=2,
    target_covariance=[[2, 0.5], [0.5, 1]],
    activity_probability=1,
    power_dbm=25,
    waveform="ofdm",
    ofdm_symbols=4,
    bandwidth_hz=3e6,
    symbol_period_s=1e-4,
    carrier_hz=28e9,
    target_speed=5,
)
USERS = np.array([0, 2, 3])
PARAMETERS = {
    "positions": lambda model: model.targets.shift,
    "velocities": lambda model: model.targets.motion,
    "legs": lambda model: model.targets.tie,
    "the legs of all unplaced users": lambda model: model.targets.lean,
    "lines of sight": lambda model: model.sights.tie,
    "places": lambda model: model.users.place,
    "users' frequencies": lambda model: model.user_clocks.offsets[0],
    "users' timing": lambda model: model.user_clocks.offsets[1],
    "stations' frequencies": lambda model: model.station_clocks.offsets[0],
    "stations' timing": lambda model: model.station_clocks.offsets[1],
    "antennas' gains": lambda model: model.antennas.gains,
    "antennas' phases": lambda model: model.antennas.phases,
}


class Small:
    """A model with every part, away from the truth, and the dense form of its likelihood."""

    def __init__(self, diffuse):
        random = np.random.default_rng(3)
        problem = Problem(tell_only(hymp.simulate(SYSTEM, 1, 0).capture, STATISTICS), "double")
        self.model = model = Model(Setting(problem), PathPrior(problem.variances, 0.5, 1, 24))
        model.sights = Sights(model.setting, model.users)
        model.users.placed[[0, 3]] = True
        for name, find in PARAMETERS.items():
            size = {"places": 20, "velocities": 4}.get(name, 0.2)
            parameter = find(model)
            parameter.values[:] = size * random.standard_normal(parameter.values.shape)
            parameter.variances[:] = size**2
        model.diffuse.levels[:] = [0.5, 2, 1] if diffuse else 0
        model.diffuse.paths[:] = random.integers(3, size=(3, 5))
        self.variances = random.uniform(1, 9, (3, len(USERS), 3))
        self.messages = Messages(Rows(np.ones(24)), 3, 4)
        self.view = self.messages.pass_on(model.setting.samples, np.ones(3))

    def links(self, wanted):
        links = self.model.links(USERS, self.model.columns(USERS), self.view.precision, wanted)
        links.observe(self.view, self.messages.signals.among(USERS))
        return links

    def gains(self, links):
        covariance = np.linalg.inv(links.gram[..., :3, :3] + np.eye(3) / self.variances[..., None])
        return Moments(np.matvec(covariance, links.matched[..., :3]), covariance)

    def covariances(self):
        """Of each link's LN samples, (Q, K, LN, LN), built with Kronecker products."""
        columns, scatter = self.model.columns(USERS), self.model.diffuse.scatter(USERS)
        result = np.empty((3, len(USERS), 96, 96), complex)
        for q, k in np.ndindex(result.shape[:2]):
            result[q, k] = np.kron(np.eye(24), np.linalg.inv(self.view.precision[q]))
            for p in range(3):
                column = np.kron(columns.waves[q, k, p], columns.beams[q, k, p])
                result[q, k] += self.variances[q, k, p] * np.outer(column, column.conj())
            if scatter:
                wave = self.diffuse_waves[q, k, scatter.paths[q, k]]
                outer = np.outer(wave, wave.conj())
                result[q, k] += scatter.variances[q, k] * np.kron(outer, np.eye(4))
        return result

    def log_likelihood(self):
        samples = np.linalg.solve(self.view.precision, self.view.scores.mT).mT.reshape(3, 1, -1, 1)
        covariances = self.covariances()
        fit = (samples.conj() * np.linalg.solve(covariances, samples)).sum().real
        return -fit - np.linalg.slogdet(covariances)[1].sum()

    def difference(self, function, parameter, place, step=1e-5):
        values = []
        for move in (step, -2 * step):
            parameter.values[place] += move
            values.append(function())
        parameter.values[place] += step
        return (values[0] - values[1]) / (2 * step)


@pytest.fixture(scope="module", params=[False, True], ids=["specular", "diffuse"])
def small(request):
    small = Small(request.param)
    small.diffuse_waves = small.model.columns(USERS).waves  # They are held in every derivative.
    small.chain = Chain(list(small.model.derivatives(USERS)), small.model.sizes(USERS))
    return small


def entries(parameter):
    """Each entry's place in the values, and the links that see it."""
    stations, users, count = parameter.of(USERS).shape
    for q, k, i in np.ndindex(stations, users, count):
        own = parameter.scope <= Scope.USER
        links = (q if stations > 1 else slice(None), k if own else slice(None))
        yield (q, USERS[k] if own else 0, i), links


@pytest.mark.parametrize("name", PARAMETERS)
def test_a_parts_derivative_is_the_slope_of_the_dense_likelihood(small, name):
    parameter, links = PARAMETERS[name](small.model), small.links(small.chain.wanted)
    slopes = np.vecmat(links.gradient(small.gains(links)), small.chain.jacobian)
    slopes = slopes[..., small.chain.columns[parameter]]
    chosen = list(entries(parameter))
    chosen = chosen[:: max(len(chosen) // 7, 1)]
    found = [slopes[(*seen, place[2])].sum() for place, seen in chosen]
    expected = [small.difference(small.log_likelihood, parameter, place) for place, _ in chosen]
    assert np.abs(expected).max() > 1e-3
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-6)


def test_the_links_evidence_is_the_dense_likelihood_ratio(small):
    links = small.links(Wanted())
    gains = small.gains(links)
    fit = np.vecdot(links.matched, gains.mean).real
    cost = np.log(small.variances).sum(axis=2) - np.linalg.slogdet(gains.covariance)[1]
    scores, precision = small.view.scores, small.view.precision
    silence = 24 * np.linalg.slogdet(precision)[1].sum()
    silence -= np.vdot(scores.mT, np.linalg.solve(precision, scores.mT)).real
    expected = small.log_likelihood() - len(USERS) * silence
    assert (links.evidence + fit - cost).sum() == pytest.approx(expected)


def dense_slopes(small):
    """C⁻¹ ∂C of every link, for every entry of every parameter."""
    inverse = np.linalg.inv(small.covariances())
    for parameter, own in small.chain.columns.items():
        for place, seen in entries(parameter):
            slopes = inverse @ small.difference(small.covariances, parameter, place)
            yield parameter, own.start + place[2], seen, slopes


def test_the_fisher_matrix_and_its_elimination_are_those_of_the_dense_likelihood(
    small, monkeypatch
):
    """The dense one is tr(C⁻¹ ∂C C⁻¹ ∂C), summed over the links, and is inverted in one piece."""
    parameters, _, _, slopes = zip(*dense_slopes(small), strict=True)
    rows = np.array([each.ravel() for each in slopes])
    dense = (rows @ np.array([each.mT.ravel() for each in slopes]).T).real
    priors = np.array([each.variances.flat[0] for each in parameters])
    expected = np.linalg.inv(dense + np.diag(1 / priors)).diagonal()

    information = expected_information(small.links(small.chain.wanted), small.variances)
    monkeypatch.setattr(Tie, "prior", Parameter.prior)  # The dense priors have no heavy tails.
    adjustment = Adjustment(small.chain, USERS, 0 * information[..., 0], information, np.ones(3))
    for name, find in PARAMETERS.items():
        if (parameter := find(small.model)).scope > Scope.LINK:
            found = np.diagonal(adjustment.covariance_of(parameter), axis1=1, axis2=2).ravel()
            own = [each is parameter for each in parameters]
            # It leaves out what the gains' variances tell of the antennas, which shows at this SNR.
            slack = 0.15 if name.startswith("antennas") else 0.03
            np.testing.assert_allclose(found, expected[own], rtol=slack, err_msg=name)


def test_the_symbols_phases_have_the_slope_of_the_residuals_energy(small):
    symbols, view = small.model.symbols, small.view
    expected = complex_normal(np.random.default_rng(0), *view.scores.shape)
    samples = small.model.setting.samples

    def log_likelihood():
        rest = samples * symbols.turns.conj()[..., None] - expected
        return -np.vdot(rest, rest @ view.precision.mT).real

    at_zero = view._replace(expected=expected, scores=(samples - expected) @ view.precision.mT)
    places = list(np.ndindex(symbols.phases.values.shape))
    differences = [small.difference(log_likelihood, symbols.phases, each) for each in places]
    # Turning the samples back is turning the signal forward, but for the noise's own energy.
    np.testing.assert_allclose(symbols.derivatives(at_zero)[0].ravel(), differences, rtol=1e-4)
    assert len(places) == 6
