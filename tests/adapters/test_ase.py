"""ConicOptimizer on ASE's own calculators, judged by their forces and by ASE's BFGS."""

import io
import runpy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

pytest.importorskip("ase")

from ase import Atoms, constraints, filters
from ase.build import add_adsorbate, bulk, fcc100, molecule
from ase.calculators.emt import EMT
from ase.io import read
from ase.mep import NEB
from ase.optimize import BFGS
from ase.optimize.optimize import RestartError

from benchmarks.atoms import __main__ as command
from benchmarks.atoms import structures
from benchmarks.atoms.calculators import Counted
from conictr.adapters.ase import ConicOptimizer
from conictr.adapters.ase.springs import guess_hessian


def cluster(calculator=Counted, **noises):
    atoms = structures.copper_13(0)
    atoms.calc = calculator(EMT(), **noises)
    return atoms


def crystal():
    atoms = bulk("Cu", a=3.75, cubic=True)
    atoms.set_cell(atoms.cell[:] * [1.0, 1.03, 0.98], scale_atoms=True)
    atoms.rattle(0.05, seed=0)
    atoms.calc = Counted(EMT())
    return atoms


def relax(system, fmax=0.01, steps=100, **options):
    optimizer = ConicOptimizer(system, logfile=None, **options)
    assert optimizer.run(fmax, steps)
    return optimizer


def largest(vectors):
    return np.linalg.norm(vectors, axis=-1).max(axis=-1)


def test_it_reaches_the_minimum_of_bfgs_in_fewer_calls():
    ours, theirs = cluster(), cluster()
    relax(ours)
    BFGS(theirs, logfile=None).run(0.01)
    assert ours.get_potential_energy() == pytest.approx(theirs.get_potential_energy(), abs=1e-3)
    assert len(ours.calc.calls) <= 0.5 * len(theirs.calc.calls)


def test_each_call_is_a_step_that_all_watchers_see_and_the_first_to_meet_fmax_is_the_last(tmp_path):
    atoms, log, seen = cluster(), io.StringIO(), []
    with ConicOptimizer(atoms, logfile=log, trajectory=str(tmp_path / "a.traj")) as optimizer:
        optimizer.attach(lambda: seen.append(atoms.get_positions()))
        verdicts = list(optimizer.irun(fmax=0.01))
    frames = read(tmp_path / "a.traj", ":")
    assert_array_equal(seen, atoms.calc.calls)
    assert_array_equal(seen, [frame.positions for frame in frames])
    assert verdicts == [largest(frame.get_forces()) < 0.01 for frame in frames]
    assert verdicts.index(True) == optimizer.nsteps == log.getvalue().count("\n") - 2


def test_a_run_in_parts_is_the_run_in_one():
    whole, parts = cluster(), cluster()
    relax(whole, 1e-3)
    optimizer = ConicOptimizer(parts, logfile=None)
    assert not optimizer.run(1e-3, steps=2)
    assert len(parts.calc.calls) == 3
    assert all(optimizer.run(fmax) for fmax in (0.05, 0.05, 1e-3))
    assert_array_equal(parts.calc.calls, whole.calc.calls)


@pytest.mark.parametrize("constraint", [None, constraints.FixBondLengths([(0, 1), (2, 3)])])
def test_no_atom_moves_farther_than_maxstep(constraint):
    atoms = cluster()
    atoms.set_constraint(constraint)
    relax(atoms, maxstep=0.04)
    assert 0.039 < largest(np.diff(atoms.calc.calls, axis=0)).max() <= 0.04 + 1e-9


@pytest.mark.parametrize(
    ("constraint", "kept"),
    [
        (constraints.FixAtoms([0, 3]), lambda atoms: atoms.positions[[0, 3]].copy()),
        (constraints.FixedPlane(1, [1, 1, 0]), lambda atoms: atoms.positions[1, :2].sum()),
        (constraints.FixBondLengths([(1, 2)]), lambda atoms: atoms.get_distance(1, 2)),
        (constraints.FixCom(), lambda atoms: atoms.get_center_of_mass()),
    ],
)
def test_constraints_hold(constraint, kept):
    atoms = cluster()
    atoms.set_constraint(constraint)
    before = kept(atoms)
    relax(atoms, steps=30)
    assert_allclose(kept(atoms), before, atol=1e-9)


@pytest.mark.parametrize("kind", ["FrechetCellFilter", "UnitCellFilter", "StrainFilter", "Filter"])
def test_filters_end_where_bfgs_does(kind):
    ours, theirs, options = crystal(), crystal(), {"indices": [1, 2]} if kind == "Filter" else {}
    relax(getattr(filters, kind)(ours, **options), 1e-3, steps=20)
    BFGS(getattr(filters, kind)(theirs, **options), logfile=None).run(1e-3)
    assert_allclose(ours.cell.cellpar(), theirs.cell.cellpar(), rtol=1e-3)
    assert ours.get_potential_energy() == pytest.approx(theirs.get_potential_energy(), abs=1e-5)


def test_a_filter_keeps_the_shape_the_volume_or_the_axes_that_it_is_told_to():
    start, shape, volume, axes = crystal(), crystal(), crystal(), crystal()
    relax(filters.FrechetCellFilter(shape, hydrostatic_strain=True))
    relax(filters.FrechetCellFilter(volume, constant_volume=True))
    relax(filters.FrechetCellFilter(axes, mask=[0, 0, 1, 0, 0, 0]))
    assert_allclose(shape.cell, start.cell * shape.cell[0, 0] / start.cell[0, 0], atol=1e-9)
    assert volume.get_volume() == pytest.approx(start.get_volume(), rel=1e-9)
    assert_allclose(axes.cell[:2], start.cell[:2], atol=1e-9)


def test_a_band_finds_the_barrier_that_bfgs_does():
    def barrier(optimizer):
        images = [fcc100("Al", (2, 2, 1), vacuum=5.0) for _ in range(5)]
        for k, image in enumerate(images):
            add_adsorbate(image, "Au", 1.7, "hollow", offset=(k / 4, 0))
            image.set_constraint(constraints.FixAtoms(range(4)))
            image.calc = EMT()
        assert optimizer(NEB(images, method="improvedtangent"), logfile=None).run(0.01, 50)
        return images[2].get_potential_energy() - images[0].get_potential_energy()

    assert barrier(ConicOptimizer) == pytest.approx(barrier(BFGS), abs=1e-3)


class Spoilt(Counted):
    def __init__(self, inner, spoil):
        super().__init__(inner)
        self.spoil = spoil

    def calculate(self, atoms, properties, system_changes):
        super().calculate(atoms, properties, system_changes)
        self.spoil(self)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda c: c.results.update(energy=0.0),
        lambda c: c.results.update(energy=-c.results["energy"]),
        lambda c: c.results.update(energy=np.nan),
        lambda c: c.results.update(energy=c.results["energy"] + 0.05 * c.calls[-1][0, 0]),
        lambda c: c.results.update(energy=c.results["energy"] + c.rng.normal(0.0, 0.1)),
        lambda c: c.results.update(forces=1.2 * c.results["forces"]),
        lambda c: c.results.update(forces=c.results["forces"].astype(np.float32)),
        lambda c: c.results.pop("energy"),
    ],
    ids=["flat", "negated", "nan", "tilted", "noisy", "other forces", "single", "missing"],
)
def test_an_energy_that_disagrees_with_the_forces_costs_few_calls(spoil):
    atoms = cluster(Spoilt, spoil=spoil)
    relax(atoms)
    assert len(atoms.calc.calls) <= relax(cluster()).nsteps + 4


@pytest.mark.parametrize("seed", range(3))
def test_noisy_forces_still_meet_fmax(seed):
    atoms = cluster(energy_noise=1e-3, force_noise=2.5e-3, seed=seed)
    relax(atoms, steps=40)
    assert largest(EMT().get_forces(atoms)) < 0.02


def test_fmax_below_the_noise_uses_the_steps_and_averages_the_noise():
    atoms = cluster(force_noise=0.01)
    assert not ConicOptimizer(atoms, logfile=None).run(1e-4, steps=40)
    assert len(np.unique(atoms.calc.calls, axis=0)) == 41
    assert EMT().get_forces(atoms).std() < 0.01


def test_it_retreats_from_forces_that_are_not_finite_but_not_for_ever():
    def failing(calls):
        return lambda c: len(c.calls) in calls and c.results["forces"].fill(np.nan)

    relax(cluster(Spoilt, spoil=failing([2, 5])), steps=20)
    for calls, most in ([1], 1), (range(2, 100), 6):
        atoms = cluster(Spoilt, spoil=failing(calls))
        with pytest.raises(RuntimeError, match="forces are NaN"):
            relax(atoms)
        assert len(atoms.calc.calls) <= most


WRAPS = {
    "none": lambda atoms: atoms,
    "some atoms": lambda atoms: filters.Filter(atoms, indices=[1, 2]),
    "strain": filters.StrainFilter,
    "masked strain": lambda atoms: filters.StrainFilter(atoms, mask=[1, 1, 0, 0, 0, 1]),
    "unit cell": filters.UnitCellFilter,
    "exponential": filters.ExpCellFilter,
    "Fréchet": filters.FrechetCellFilter,
}


@pytest.mark.parametrize("killed_in_a_force_call", [False, True])
@pytest.mark.parametrize("wrap", WRAPS.values(), ids=WRAPS)
@pytest.mark.filterwarnings("ignore:Use FrechetCellFilter", "ignore:logm result may be inaccurate")
def test_a_restart_goes_on_as_the_whole_run_did(tmp_path, wrap, killed_in_a_force_call):
    whole, first = crystal(), crystal()
    relax(wrap(whole), 1e-4)
    files = {"restart": tmp_path / "r.json", "trajectory": str(tmp_path / "a.traj")}
    with ConicOptimizer(wrap(first), logfile=None, **files) as optimizer:
        optimizer.run(1e-4, steps=3)
    frame = 2 if killed_in_a_force_call else 3
    second = read(files["trajectory"], frame)
    second.calc = Counted(EMT())
    relax(wrap(second), 1e-4, restart=files["restart"])
    assert_allclose(second.calc.calls, whole.calc.calls[frame:], atol=1e-9)


def test_a_restart_on_a_cell_that_is_no_strain_of_the_first_begins_afresh(tmp_path):
    relax(filters.StrainFilter(crystal()), restart=tmp_path / "r.json")
    restarted, fresh = crystal(), crystal()
    for atoms, file in (restarted, tmp_path / "r.json"), (fresh, None):
        atoms.rotate(20, "z", rotate_cell=True)
        relax(filters.StrainFilter(atoms), restart=file)
    assert_array_equal(restarted.calc.calls, fresh.calc.calls)


@pytest.mark.parametrize(
    "atoms",
    [
        bulk("Cu").repeat(3),
        fcc100("Al", (3, 3, 2), vacuum=5.0),
        molecule("N2", cell=[9] * 3, pbc=1),
    ],
    ids=["crystal", "slab", "molecule across a face"],
)
def test_atoms_that_are_shifted_by_whole_cells_get_the_same_few_springs(atoms):
    atoms.rattle(0.02, seed=0)
    shifted, size = atoms.copy(), 3 * len(atoms)
    cells = np.random.default_rng(0).integers(-3, 4, (len(atoms), 3)) * atoms.pbc
    shifted.positions += cells @ atoms.cell
    ours, expected = guess_hessian(shifted, size), guess_hessian(atoms, size)
    assert_allclose(ours.toarray(), expected.toarray(), atol=1e-9)
    assert ours.nnz <= 9 * 19 * len(atoms)  # an atom, and two shells of neighbours


def test_a_restart_file_of_something_else_is_refused_and_kept(tmp_path):
    ours, theirs, text = (tmp_path / name for name in "abc")
    relax(crystal(), restart=ours)
    BFGS(cluster(), restart=theirs, logfile=None).run(steps=1)
    text.write_text("no JSON")
    for path, cause in (ours, "12 coordinates, not 39"), (theirs, "no restart"), (text, "no rest"):
        before = path.read_bytes()
        with pytest.raises(RestartError, match=cause):
            ConicOptimizer(cluster(), restart=path)
        assert path.read_bytes() == before


def test_atoms_that_were_moved_far_begin_afresh():
    used, fresh = cluster(), cluster()
    optimizer = relax(used)
    used.positions = fresh.positions = fresh.positions + 3.0
    optimizer.run(0.01)
    relax(fresh)
    assert_allclose(used.calc.calls[-len(fresh.calc.calls) :], fresh.calc.calls, atol=1e-9)


@pytest.mark.parametrize("maxstep", [0, -1.0, np.nan, np.inf, "0.2"])
def test_a_bad_maxstep_is_refused(maxstep):
    with pytest.raises(ValueError, match="`maxstep`"):
        ConicOptimizer(cluster(), maxstep=maxstep)


@pytest.mark.parametrize(
    "atoms",
    [
        Atoms("Cu"),
        Atoms("Cu2", [[0, 0, 0], [0, 0, 0]]),
        Atoms("X2", [[0, 0, 0], [0, 0, 50]]),
        Atoms("Au2", [[0, 0, 0], [0, 1, 2]], cell=[0, 0, 5], pbc=[0, 0, 1]),
        molecule("C2H6") + Atoms("Ar", [[30, 0, 0]]),
        bulk("Cu"),
    ],
    ids=lambda atoms: atoms.get_chemical_formula(),
)
def test_the_guessed_hessian_is_definite_for_odd_structures(atoms):
    matrix = guess_hessian(atoms, 3 * len(atoms)).toarray()
    assert_allclose(matrix, matrix.T, atol=1e-12)
    assert np.linalg.eigvalsh(matrix).min() > 0.0


def test_a_gradient_of_zero_moves_nothing():
    atoms = Atoms("Cu", calculator=EMT())
    assert not ConicOptimizer(atoms, logfile=None).run(fmax=0.0, steps=3)
    assert not atoms.positions.any()


def test_the_benchmark_reports_the_calls_that_were_made(capsys):
    command.main(["--structures", "Cu₁₃", "--seeds", "1", "--also"])
    row = next(line for line in capsys.readouterr().out.splitlines() if "Cu₁₃" in line)
    assert int(row.split("|")[2]) == relax(cluster()).nsteps + 1


def test_an_ase_whose_gradient_has_the_other_sign_is_refused(monkeypatch):
    monkeypatch.setattr("ase.__version__", "3.26.0")
    with pytest.raises(ImportError, match="or later, not"):
        runpy.run_module("conictr.adapters.ase.__init__")
