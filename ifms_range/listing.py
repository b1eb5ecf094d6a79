"""The files that the options point at. Nothing is opened, and nothing heavy is imported."""

import os
from dataclasses import dataclass

from ifms_range.errors import OptionsError
from ifms_range.options import Options
from ifms_range.paths import Listing, Signature, list_files, signature


@dataclass(frozen=True)
class Listings:
    ifms: Listing
    kernels: Listing
    ionosphere: Listing
    weather: Listing
    table: dict[str, Signature]

    def signatures(self) -> dict[str, Signature]:
        listings = (self.ifms, self.kernels, self.ionosphere, self.weather)
        return {
            path: seen for listing in listings for path, seen in listing.files.items()
        } | self.table


def list_inputs(options: Options, may_be_empty: bool = False) -> Listings:
    """`may_be_empty` lets a glob match nothing, as it may before the first delivery."""
    inputs, table = options.inputs, options.predict.table
    if table and not os.path.isfile(table.path):
        raise OptionsError("predict.table.path: no such file", "Correct the path.", table.path)
    if inputs.kernel_root and not os.path.isdir(inputs.kernel_root):
        raise OptionsError(
            "inputs.kernel_root: no such folder", "Correct the path.", inputs.kernel_root
        )
    ifms, kernels, ionosphere, weather = (
        list_files(getattr(inputs, name), f"inputs.{name}", options.output.directory, may_be_empty)
        for name in ("ifms", "kernels", "ionosphere", "weather")
    )
    return Listings(
        ifms, kernels, ionosphere, weather, {table.path: signature(table.path)} if table else {}
    )
