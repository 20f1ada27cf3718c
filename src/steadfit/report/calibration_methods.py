"""What the methods paragraph of a calibration adds on classes and on a chosen preprocessing."""

from collections.abc import Mapping
from typing import Any

from steadfit.report import methods_text


def calibration_sentences(entry: Mapping[str, Any]) -> list[str]:
    first, *rest = methods_text.calibration_sentences(entry)
    own = []
    if "classes" in entry:
        own.append(
            f"Its {len(entry['classes'])} classes were coded as indicators of unit variance, and "
            "assigned by a linear discriminant with equal priors on the cross-validated "
            "predictions. The confusion matrix and the balanced accuracy come from nested "
            "cross-validation."
        )
    if tried := entry.get("preprocess_tried"):
        own.append(
            f"The preprocessing was chosen among {len(tried)} by cross-validation, and chosen anew "
            "inside the nested validation and for each scrambled response."
        )
    return [first, *own, *rest]
