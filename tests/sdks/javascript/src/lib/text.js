// A second script, for `main.js` to import.

/** @param {string} text */
export const roundTrip = (text) => new TextDecoder().decode(new TextEncoder().encode(text));
