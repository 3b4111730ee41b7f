"""What a run measures when it may have ended. `verdict` says when it succeeds.

A check is a generator. It yields a round of points, is sent their evaluations, and returns a value.
It reads a frozen `Place` and writes nothing of the run, so the same replies give the same course.

    place      where the run stands, and the form of a check
    outcome    what a check is told of the run, and what it answers
    verdict    which checks are made, and what follows from them
    noise      the error of one value
    axis       the parabola along one line
    survey     the Hessian in every direction
    krylov     in some directions, for many variables
    glance     in one round, where the model nearly knows it
    search     a lower point along a step
    retrace    or back along variables that have ceased to matter
    running    or ahead of those that run off
"""
