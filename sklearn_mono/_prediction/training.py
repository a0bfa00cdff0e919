"""A user's unfitted estimator, and how arguments such as weights and labels reach its `fit`.

They travel by scikit-learn's metadata routing, which is switched on for the call. Routing wants
each part of an estimator to say what it takes. Where the user has said nothing, a part of our own
clone asks for whatever its methods name.
"""

import inspect
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from sklearn import config_context
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, LogisticRegressionCV, RidgeCV
from sklearn.metrics import get_scorer
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import MetadataRequest, MetadataRouter, get_routing_for_object

from sklearn_mono._families import FAMILIES, Family
from sklearn_mono._inputs.parameters import is_option
from sklearn_mono._prediction.wrappers import take_apart
from sklearn_mono._typing import Table

Names = Collection[str]


def is_estimator(value: Any) -> bool:
    """Whether something can be fitted."""
    return callable(getattr(value, "fit", None)) and not isinstance(value, type)


def is_predictor(value: Any) -> bool:
    """Whether something can be fitted to predict. A stack has the method only after its fit."""
    return is_estimator(value) and (hasattr(value, "predict") or hasattr(type(value), "predict"))


def reads_factors(estimator: Any) -> bool:
    """Whether an estimator can take levels as they are: by itself, or by a step of a pipeline."""
    parts = [estimator, *filter(is_estimator, estimator.get_params().values())]
    return any(isinstance(p, Pipeline) or hasattr(p, "categorical_features") for p in parts)


def family_of(estimator: Any) -> type[Family] | None:
    """Find the distribution that a model, or the last step of a pipeline, is set to fit."""
    name = getattr(take_apart(estimator)[1], "family", None)
    return FAMILIES.get(name) if isinstance(name, str) else None


def request_for_score(scorer: Any, names: Iterable[str]) -> None:
    """Make a scorer that is a plain function ask for some arguments under metadata routing."""
    request = MetadataRequest(owner="scorer")
    for name in names:
        request.score.add_request(param=name, alias=True)
    scorer.get_metadata_routing = partial(get_routing_for_object, request)


class Learner:
    """Fits clones of an estimator, with those of some named arguments that it takes.

    It is prepared on first use, so that a broken estimator raises where its fit would.
    """

    def __init__(self, estimator: Any, names: Names = ()) -> None:
        self._estimator = estimator
        self._names = [] if isinstance(estimator, FrozenEstimator) else list(names)

    @cached_property
    def _template(self) -> Any:
        template = clone(self._estimator)
        if self._names:
            with config_context(enable_metadata_routing=True):
                _address_steps(template, self._names)
                _replace_within(template, partial(_as_part, self._names))
                _open_wrapper(template, self._names)
        return template

    @cached_property
    def taken(self) -> set[str]:
        """The names that arrive somewhere."""
        return _taken(self._template, "fit", self._names) if self._names else set()

    @cached_property
    def lost(self) -> set[str]:
        """The names that a wrapper keeps from its model, and weights that a model cannot take."""
        return _lost(self._template, self._names) if self._names else set()

    @property
    def is_classifier(self) -> bool:
        """Whether it is fitted to labels."""
        return hasattr(self._template, "__sklearn_tags__") and is_classifier(self._template)

    def seed(self, seed: int) -> None:
        """Give this seed to each part that has none of its own."""
        unseeded = [
            name
            for name, value in self._template.get_params().items()
            if name.rpartition("__")[2] == "random_state" and value is None
        ]
        self._template.set_params(**dict.fromkeys(unseeded, seed))

    def mark_factors(self, positions: list[int]) -> None:
        """Tell a model that would find factors by their types about all of them."""
        marked = self._template.get_params(deep=False).get("categorical_features")
        if positions and is_option(marked, ["from_dtype"]):
            self._template.set_params(categorical_features=positions)

    def fit(self, X: Table, y: Table, params: Mapping[str, Any]) -> Any:
        """Fit a new clone."""
        model = last = clone(self._template)
        while isinstance(last, Pipeline):
            last = last[-1]
        if hasattr(last, "__sklearn_tags__") and not get_tags(last).target_tags.single_output:
            y = np.reshape(y, (len(y), -1))
        if self.taken:
            _call(model, "fit", X, y, {name: params[name] for name in self.taken})
        else:
            model.fit(X, y)
        if any(isinstance(part, _Relay) for part in _all_parts(self._template)):
            _replace_within(model, lambda part: part[-1] if isinstance(part, _Relay) else part)
        return model


class _Relay(Pipeline):
    """Stands in for an estimator during a fit. It accepts all `names`, and passes on those taken.

    It serves where scikit-learn cannot know what will be taken: for a model that has no routing,
    and in a search whose candidates take different arguments. A fitted wrapper may keep a trace of
    it, in a scorer or a request, so pickles can name this class.
    """

    def __init__(self, steps: list[tuple[str, Any]], names: Names) -> None:
        super().__init__(steps)
        self.names = names

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "steps":
            raise AttributeError(name)
        return getattr(self[-1], name)  # such as the importances that a selector reads

    def set_params(self, **params: Any) -> Self:
        self[-1].set_params(**params)
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=self)
        for name in self.names:
            request.fit.add_request(param=name, alias=True)
            request.score.add_request(param=name, alias=True)
        return request

    def fit(self, X: Table, y: Table, **params: Any) -> Self:
        _call(self[-1], "fit", X, y, params)
        return self

    def score(self, X: Table, y: Table, **params: Any) -> float:
        return _call(self[-1], "score", X, y, params)


def _call(model: Any, method: str, X: Table, y: Table, params: Mapping[str, Any]) -> Any:
    """Call a method with the arguments that it names itself, and those that it routes inward."""
    own = {keyword: params[name] for keyword, name in _own(model, method, params).items()}
    routing = _routing_of(model)
    inward = routing.consumes(method, params) if isinstance(routing, MetadataRouter) else set()
    with config_context(enable_metadata_routing=_is_wrapper(model) or bool(inward - own.keys())):
        return getattr(model, method)(X, y, **{name: params[name] for name in inward} | own)


# What the parts of an estimator take


def _routing_of(part: Any) -> Any:
    try:
        with config_context(enable_metadata_routing=True):
            return get_routing_for_object(part)
    except NotImplementedError:  # as AdaBoost says
        return None


def _is_wrapper(part: Any) -> bool:
    """Whether a part routes arguments to estimators that the user has put into it."""
    return bool(_parts_within(part)) and isinstance(_routing_of(part), MetadataRouter)


def _requests(part: Any, method: str) -> dict[str, Any]:
    """List the keywords of a part's own method: each True, False, an alias, or None if unset."""
    if isinstance(part, BaseEstimator):
        return getattr(BaseEstimator.get_metadata_routing(part), method).requests
    if not hasattr(part, method):
        return {}
    return dict.fromkeys(list(inspect.signature(getattr(part, method)).parameters)[2:])


def _own(part: Any, method: str, names: Names) -> dict[str, str]:
    """Map the keywords of a part's own method to the names that they take."""
    requests = _requests(part, method).items()
    wanted = {keyword: keyword if alias in (True, None) else alias for keyword, alias in requests}
    return {keyword: name for keyword, name in wanted.items() if name in names}


def _taken(part: Any, method: str, names: Names) -> set[str]:
    routing = _routing_of(part)
    routed = set() if routing is None else routing.consumes(method, names)
    return routed | set(_own(part, method, names).values())


def _lost(part: Any, names: Names) -> set[str]:
    """Find the names that stop short of some model within a part."""
    inner = _parts_within(part)
    taken = _taken(part, "fit", names)
    lost = set()
    for child in inner:
        lost |= (_taken(child, "fit", names) - taken) | _lost(child, names)
    if is_predictor(part) and not any(map(is_predictor, inner)):  # unless it has declined them
        lost |= {"sample_weight"}.intersection(names) - taken - _requests(part, "fit").keys()
    return lost - set(_own(part, "fit", names).values())


# Preparing a clone


def _address_steps(model: Any, names: Names) -> None:
    """Let a name such as "model__replication" be the alias of that keyword within that step."""
    for pipeline in (part for part in _all_parts(model) if isinstance(part, Pipeline)):
        for name in (name for name in names if "__" in name):
            path, _, keyword = name.rpartition("__")
            for part in _all_parts(pipeline.get_params().get(path)):
                if keyword in _requests(part, "fit"):
                    part.set_fit_request(**{keyword: name})


def _as_part(names: Names, part: Any) -> Any:
    """Make an estimator ask its wrapper for all that it takes."""
    for method in ("fit", "transform", "score") if isinstance(part, BaseEstimator) else ():
        if unset := _unset(_requests(part, method), names):
            getattr(part, f"set_{method}_request")(**unset)
    _open_wrapper(part, names)
    routing = _routing_of(part)
    if routing is None or routing.consumes("fit", names) != _taken(part, "fit", names):
        return _relay(part, [part], names)
    if isinstance(part, LogisticRegressionCV | RidgeCV):  # whose own scorers would refuse weights
        return _relay(part, [part], names)
    return part


def _open_wrapper(part: Any, names: Names) -> None:
    """Prepare what a wrapper holds besides its model: scorers, candidates, and a stack's top."""
    if not _is_wrapper(part):
        return
    if isinstance(scoring := getattr(part, "scoring", None), list | tuple | set):
        scoring = {name: name for name in scoring}
    if isinstance(scoring, dict):
        part.scoring = {key: _as_scorer(each, names) for key, each in scoring.items()}
    elif scoring is not None:
        part.scoring = _as_scorer(scoring, names)

    if hasattr(part, "refit") and len(candidates := _parts_within(part)) > 1:
        part.estimator = _relay(part.estimator, candidates, names)
    if hasattr(part, "final_estimator"):  # a stack, which gives its top model all arguments
        default = LogisticRegression() if is_classifier(part) else RidgeCV()
        top = default if part.final_estimator is None else part.final_estimator
        part.final_estimator = _relay(top, [top], names)


def _as_scorer(scoring: Any, names: Names) -> Any:
    scorer = get_scorer(scoring)
    if hasattr(scorer, "set_score_request"):
        requests = scorer.get_metadata_routing().score.requests
        if unset := _unset(requests, names):
            scorer.set_score_request(**(requests | unset))
    elif not hasattr(scorer, "get_metadata_routing"):
        scorer = partial(scorer)  # since the user's own function must not change
        request_for_score(scorer, set(names) & inspect.signature(scorer).parameters.keys())
    return scorer


def _unset(requests: dict[str, Any], names: Names) -> dict[str, bool]:
    return {name: True for name in names if name in requests and requests[name] is None}


def _relay(part: Any, takers: list[Any], names: Names) -> _Relay:
    wanted = [_taken(taker, method, names) for taker in takers for method in ("fit", "score")]
    return _Relay([("model", part)], sorted(set().union(*wanted)))


# Walking through an estimator. A frozen one is the user's own object, and is left alone.


def _estimators_in(value: Any) -> Iterator[Any]:
    if isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _estimators_in(item)
    elif is_estimator(value) and not isinstance(value, FrozenEstimator):
        yield value


def _parts_within(part: Any) -> list[Any]:
    """List the estimators that a part holds directly, also as the candidates of a search."""
    return list(_estimators_in(vars(part)))


def _all_parts(value: Any) -> Iterator[Any]:
    for part in _estimators_in(value):
        yield part
        yield from _all_parts(_parts_within(part))


def _replace_within(owner: Any, change: Callable[[Any], Any]) -> None:
    """Put `change(part)` in the place of each estimator within another, from the inside out."""

    def replaced(value: Any) -> Any:
        if type(value) in (list, tuple):
            return type(value)(map(replaced, value))
        if isinstance(value, dict):
            value.update({key: replaced(item) for key, item in value.items()})
        elif is_estimator(value) and not isinstance(value, FrozenEstimator):
            replaced(vars(value))
            return change(value)
        return value

    replaced(vars(owner))
