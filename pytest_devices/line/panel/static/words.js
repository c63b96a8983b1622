// The page's own words. What comes from the station is translated there.

let words = {};
export let language = null;
export let languages = {};

export function t(english, values = {}) {
  const text = Object.hasOwn(words, english) ? words[english] : english;
  return text.replace(/\{(\w+)\}/g, (whole, name) => values[name] ?? whole);
}

export function translate(root) {
  for (const node of root.querySelectorAll("[data-t]")) {
    node.dataset.t ||= node.textContent;
    node.textContent = t(node.dataset.t);
  }
  for (const node of root.querySelectorAll("[data-t-aria-label]")) node.setAttribute("aria-label", t(node.dataset.tAriaLabel));
  return root;
}

async function ask(code) {
  const response = await fetch(`/api/words?language=${encodeURIComponent(code)}`);
  return response.json();
}

// The choice belongs to this browser, and lapses when the station's own language changes.
// Gives the reason if the wanted language cannot be shown.
export async function speak(wanted) {
  const own = (await ask("en")).station_language;
  const key = `language in place of ${own}`;
  const answer = await ask(wanted ?? localStorage.getItem(key) ?? own);
  if (wanted && !answer.error) localStorage.setItem(key, wanted);
  ({ words, language, languages } = answer.error ? await ask(language ?? own) : answer);
  document.documentElement.lang = language.replace("_", "-");
  translate(document);
  return answer.error;
}
