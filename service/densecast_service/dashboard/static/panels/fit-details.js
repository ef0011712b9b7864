// The fit's spec, rows and parameters.

import { assetName, card, disclosure, el, facts, fill, quiet, table } from "../common/dom.js";
import { fixed, number, rowLabel } from "../common/format.js";
import { describeSpec } from "../common/presets.js";

const OF_FACTORS =
  "Each asset's omega, alpha, gamma and beta describe the variance that the factors leave. " +
  "Alpha, gamma, beta, a and b are fixed and not estimated, so they have no standard error.";

export function fitDetails(fit) {
  const outlet = el("div", { className: "parameters", tabIndex: 0, role: "region", "aria-label": "Parameters" });
  const onFactors = fit.spec.dynamics === "factor" && quiet(OF_FACTORS);
  const parameters = disclosure("Parameters", onFactors, outlet);
  const line = ({ name, asset, value, std_error: error }) => [
    [name, asset !== null && [" of ", assetName(asset)]],
    number(value, 4),
    error === null ? "none" : number(error, 2),
  ];
  // There may be thousands, so they wait until they are wanted.
  parameters.ontoggle = () => fill(outlet, table(["Parameter", "Value", "Standard error"], fit.parameters.map(line)));
  return card(
    "About the fit",
    facts([
      ["Rows", `${rowLabel(fit.first_date)} to ${rowLabel(fit.last_date)}`],
      ["Converged", fit.converged ? "Yes" : "No"],
      ["Log likelihood", fixed(fit.log_likelihood, 1)],
      ["BIC", fixed(fit.bic, 1)],
    ]),
    quiet(describeSpec(fit.spec)),
    parameters,
  );
}
