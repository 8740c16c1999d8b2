"""Validation as the pipeline uses it: before and after the search for what a request names."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from prometheus_client import Counter

from nefgate.gateway.catalogue.model import Operation
from nefgate.gateway.catalogue.served import ServedApis
from nefgate.gateway.inspection.examine import invalid_body
from nefgate.gateway.service import Service
from nefgate.gateway.validation.bodies import MODELS, check_body
from nefgate.gateway.validation.deviations import Deviation
from nefgate.gateway.validation.older_names import add_standard_names
from nefgate.gateway.validation.shapes import Report

if TYPE_CHECKING:
    from nefgate.gateway.validation.specs import Specs

DEVIATIONS = Counter(
    "nefgate_validation_deviations_total",
    "Request bodies that lenient validation accepted and strict validation would refuse, by deviation.",
    ["api", "deviation"],
)


class Validator(Service):
    def __init__(self, specs: Path | None, served: ServedApis, *, lenient: bool) -> None:
        self._folder = specs
        self._served = served
        self.lenient = lenient
        self.specs: Specs | None = None

    def load(self) -> None:
        if self._folder:
            from nefgate.gateway.validation import specs

            self.specs = specs.Specs(self._folder, self._served.values())

    def normalise(self, operation: Operation, params: Mapping[str, str], document: Any) -> Report:
        """Apply our own model. The faults are left for the caller to report along with its own."""
        mode = self._mode(operation)
        if mode == "none":
            add_standard_names(operation, document)
            return Report(lenient=True)
        return check_body(operation, params, document, lenient=mode == "lenient")

    def _mode(self, operation: Operation) -> str:
        by = self._served.by.get(operation.api.name)
        return (by and by.validation) or ("lenient" if self.lenient else "strict")

    def accept(self, operation: Operation, document: Any, report: Report) -> None:
        """Apply the operator's schemas to a document that has passed everything else."""
        for holder, name in report.discard:
            del holder[name]
        if self.specs and self._mode(operation) != "none":
            if Deviation.APP_WITH_FILTERS in report.deviations:
                document = {name: value for name, value in document.items() if name != "afAppId"}
            if Deviation.ONE_TIME_WITHOUT_CALLBACK in report.deviations:
                document = {**document, "notificationDestination": ""}  # it cannot be mended
            if faults := self.specs.faults(operation, document):
                raise invalid_body(faults)
        for deviation in report.deviations:
            DEVIATIONS.labels(operation.api.name, deviation.value).inc()

    def check_model(self, name: str, document: dict[str, Any]) -> None:
        """For a backend that has applied a patch: valid parts can still add up to an invalid resource."""
        report = Report(self.lenient)
        MODELS[name].check(document, report)
        if Deviation.APP_WITH_FILTERS in report.deviations:
            # The AF did not send the two together, so its patch must not silently displace the application.
            filters = "trafficFilters" if "trafficFilters" in document else "ethTrafficFilters"
            report.fault("cannot stand beside afAppId", filters)
        if report.faults:
            raise invalid_body([(at, f"{reason} (in the patched resource)") for at, reason in report.faults])

    def status(self) -> dict[str, Any]:
        return {
            "mode": "lenient" if self.lenient else "strict",
            "apis_with_schemas": self.specs.covered if self.specs else [],
        }
