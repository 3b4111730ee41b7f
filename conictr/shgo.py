"""Where pickles of `conictr.shgo_method` from 0.1.0 look for its class."""

from conictr.adapters.shgo import ShgoMethod as ShgoMethod
