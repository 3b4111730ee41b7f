"""The experiments of Salahi (2016), and checks of every subproblem method against an oracle."""
