from pypsa_uc.solve.highs import *


def search(built, options, clock, progress, start=None, floor=-np.inf):
    h = Highs(
        built.matrices.problem,
        {"mip_rel_gap": options.gap} | options.highs_options,
        options.verbose,
    )
    if start is not None:
        h.start_from(start)
    return h.run(clock)
