// Points the download button at the best node: of the faster half, the nearest. Until then, and
// without JavaScript, the node that sent the page chooses.

/** @typedef {{probe: string, download: string, holds: boolean}} Offer */
/** @typedef {{site: string, rate: number | null, distance_ms: number}} Probe */
/** @typedef {Offer & Probe} Answer */

const PATIENCE_MS = 3000;
/** Rates within this part of each other tie, and so do distances within this many milliseconds. */
const RATE_NOISE = 0.25;
const DISTANCE_NOISE_MS = 2;

/**
 * @param {Answer[]} answers at least one
 * @returns {Answer}
 */
function choose(answers) {
  const best = Math.max(...answers.map((answer) => answer.rate ?? 0));
  // A node with no history ties with the best, or it would never get one.
  const rate = (/** @type {Answer} */ answer) => answer.rate ?? best;
  const cut = answers.map(rate).sort((a, b) => b - a)[Math.ceil(answers.length / 2) - 1];
  const fast = answers.filter((answer) => rate(answer) >= cut * (1 - RATE_NOISE));
  fast.sort((a, b) => a.distance_ms - b.distance_ms);
  const near = fast.filter((answer) => answer.distance_ms <= fast[0].distance_ms + DISTANCE_NOISE_MS);
  return near.find((answer) => answer.holds) ?? near[0];
}

/** @param {HTMLAnchorElement} button */
async function aim(button) {
  /** @type {Offer[]} */
  const offers = JSON.parse(button.dataset.offers ?? "[]");
  if (offers.length < 2) return;
  /** @type {Answer[]} */
  const answers = [];
  const patience = new AbortController();
  setTimeout(() => patience.abort(), PATIENCE_MS);
  const ask = async (/** @type {Offer} */ offer) => {
    const response = await fetch(offer.probe, { signal: patience.signal });
    if (!response.ok) return;
    answers.push({ ...(await response.json()), ...offer });
    // Each answer can only improve the choice, so none is waited for.
    const chosen = choose(answers);
    button.href = chosen.download;
    document.getElementById("source")?.replaceChildren(`from ${chosen.site}`);
  };
  await Promise.allSettled(offers.map(ask));
  button.dataset.probed = String(answers.length);
}

const button = document.getElementById("download");
if (button instanceof HTMLAnchorElement) aim(button);

export {};
