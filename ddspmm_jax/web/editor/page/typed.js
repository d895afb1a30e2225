// Numbers as people type them. A browser's own number field drops the characters that it does not know,
// and so reads 2,5 as 25 and −3 as 3. Here a text is read whole, or refused with the reason.

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/;
const THOUSANDS = /^[+-]?[1-9]\d{0,2}\.\d{3}$/;
const TIME = /^(?:(?:(\d+):)?(\d+):(?=[0-5]?\d(?:\.|$)))?(\d+\.?\d*|\.\d+)$/;

// With ASCII digits, signs and points. Arabic and Persian digits begin at a multiple of 16.
const plain = (text) =>
  text
    .normalize("NFKC")
    .toLowerCase()
    .replace(/\p{Cf}/gu, "")
    .replace(/[\p{Pd}−ー]/gu, "-")
    .replace(/[,٫。、]/g, ".")
    .replace(/[٠-٩۰-۹]/g, (digit) => digit.charCodeAt(0) % 16)
    .trim();

// `suffix` matches the unit, which may follow the number.
export function readAmount(text, { unit, suffix, min, max }) {
  const digits = plain(text)
    .replace(suffix, "")
    .trim()
    .replace(/^([+-])\s+/, "$1")
    .replace(/(?<=\d)[\s'’](?=\d{3}\b)/g, "");
  const fits = (amount) => amount >= min && amount <= max;
  const grouped = Number(digits.replace(".", ""));
  const amount = Number(digits);
  if (THOUSANDS.test(digits) && fits(grouped))
    throw new Error(`“${text}” could be ${grouped} or ${amount}. Type one of those.`);
  if (unit === "%" && /^[+-]/.test(digits))
    throw new Error(
      `Type a share without a sign, and not “${text}”: 100 % is as played, and 150 % is half more.`,
    );
  if (!NUMBER.test(digits) || !fits(amount))
    throw new Error(`Type a number from ${min} to ${max} ${unit}, and not “${text}”.`);
  return amount;
}

// In seconds, from 90, 1:30 or 0:01:30.
export function readTime(text) {
  const parts = plain(text)
    .replace(/\s*(s|secs?|seconds?)$/, "")
    .match(TIME);
  if (!parts)
    throw new Error(`“${text}” is not a time. Type seconds, as in 12.5, or minutes too, as in 1:30.`);
  return parts.slice(1).reduce((sum, part) => 60 * sum + Number(part ?? 0), 0);
}
