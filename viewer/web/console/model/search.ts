// Text search. An item matches if it contains every word of the query, in any case.

export function search<Item>(items: Item[], query: string, textOf: (item: Item) => string): Item[] {
  const words = query.toLowerCase().match(/\S+/g);
  if (!words) return items;

  return items.filter((item) => {
    const text = textOf(item).toLowerCase();
    return words.every((word) => text.includes(word));
  });
}
