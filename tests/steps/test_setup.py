from mpicov.parallel.team import Team
from mpicov.steps.counting import TeamWorkers
from mpicov.steps.display import Logged


def test_each_stage_of_the_setup_shows_its_progress(caplog):
    spread = TeamWorkers(Team(), Logged()).spread
    with caplog.at_level("DEBUG", "mpicov"):
        assert [spread(lambda task: task**2, n, sum) for n in (3, 1)] == [5, 0]
    assert caplog.messages == [
        f"preparing: stage {stage}, {done} of {n} parts"
        for stage, done, n in [(1, 1, 3), (1, 2, 3), (1, 3, 3), (2, 1, 1)]
    ]
