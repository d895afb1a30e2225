export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// Of the values that are known. NaN if there is none.
export function quantile(values, share) {
  const sorted = Float64Array.from(values.filter(Number.isFinite)).sort();
  const place = share * (sorted.length - 1);
  const low = Math.floor(place);
  return sorted[low] + (place - low) * (sorted[Math.ceil(place)] - sorted[low]);
}

export const median = (values) => quantile(values, 0.5);

// The item with the lowest cost. Costs that are NaN do not count.
export function least(items, cost) {
  let [best, lowest] = [undefined, Infinity];
  for (const item of items) {
    const value = cost(item);
    if (value < lowest) [best, lowest] = [item, value];
  }
  return best;
}

// The index of the last of the sorted items that has begun by this time, or -1.
export function lastBegun(items, time, start) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (start(items[middle]) <= time) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}
