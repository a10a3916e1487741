from fractb.studies.compare.driver import compare as compare
