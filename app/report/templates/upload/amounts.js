// Amounts as people type them: 250k, 1.5m, (500,000). All of the text is read, or none of it.

const POWERS = { "": 0, k: 3, m: 6, mm: 6, mn: 6, b: 9, bn: 9 };
const AMOUNT = /^([-+]?) ?[$€£¥]? ?(\d+|[1-9]\d{0,2}([,' ])\d{3}(?:\3\d{3})*|(?=\.\d))(\.\d*)?(?:e([-+]?\d{1,2}))? ?([a-z]*)$/;

/** Gives { value }, or { fault } with what to type instead. */
export function readAmount(typed) {
  const text = typed.trim().toLowerCase().replace(/[\u2212\u2013]/g, "-").replace(/\s/g, " ").replace(/\u2019/g, "'");
  const bracketed = text.match(/^\((.*)\)$/)?.[1].trim();
  const [isAmount, sign, whole, , fraction = "", exponent = 0, suffix] = (bracketed ?? text).match(AMOUNT) ?? [];
  if (!isAmount || !Object.hasOwn(POWERS, suffix) || (bracketed && sign)) {
    return { fault: "Type an amount, such as 250000, 250k, 1.5m or -500,000." };
  }
  const minus = bracketed || sign === "-" ? "-" : "";
  // In much of the world, the point of 250.000 stands between thousands.
  if (/^[1-9]\d{0,2}\.\d{3}$/.test(whole + fraction) && !suffix && !exponent) {
    return { fault: `Type ${minus}${whole}${fraction.slice(1)} for thousands, or ${minus}${whole}${fraction}0 for decimals.` };
  }
  return { value: Number(`${minus}${whole.replace(/\D/g, "")}${fraction}e${Number(exponent) + POWERS[suffix]}`) };
}

/** The text that `readAmount` reads as `value`. */
export const writeAmount = (value) => String(value).replace(/\.\d{3}$/, "$&0");
