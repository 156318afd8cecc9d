"""What both kinds of agent use: input files, matrices, solvers and the answering loop."""
