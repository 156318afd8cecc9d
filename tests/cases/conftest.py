import warnings

import pytest


@pytest.fixture(scope="session")
def simbench_grid(tmp_path_factory):
    """A grid in SimBench's CSV format, cut from the data of the simbench package."""
    import simbench

    code, folder = "1-LV-rural1--0-sw", tmp_path_factory.mktemp("simbench")
    source = simbench.complete_data_path(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tables = simbench.get_extracted_csv_data(
            simbench.get_relevant_subnets(code, source), source
        )
        simbench.filter_unapplied_profiles(tables)
        (folder / code).mkdir()
        simbench.write2csv(str(folder / code), tables)
    return folder / code
