// Chooses the theme, and makes the date field jump.
(() => {
  const system = matchMedia("(prefers-color-scheme: dark)");
  // Airflow names its theme in a class on its root. A frame of another origin gives null.
  const host = window.frameElement?.ownerDocument.documentElement;
  let printing = false;

  function applyTheme() {
    const hosts = ["dark", "light"].find((name) => host?.classList.contains(name));
    const theme = hosts ?? (system.matches ? "dark" : "light");
    document.documentElement.dataset.theme = printing ? "light" : theme;
    dispatchEvent(new CustomEvent("themechange", { detail: { printing } }));
  }

  applyTheme();
  system.addEventListener("change", applyTheme);
  if (host) new MutationObserver(applyTheme).observe(host, { attributeFilter: ["class"] });
  for (const event of ["beforeprint", "afterprint"]) {
    addEventListener(event, () => {
      printing = event === "beforeprint";
      applyTheme();
    });
  }

  // A date picked from the calendar jumps at once. One being typed waits for Enter.
  let typing = false;
  addEventListener("keydown", () => (typing = true));
  addEventListener("pointerdown", () => (typing = false));
  addEventListener("change", ({ target }) => {
    if (!typing && target.closest(".pager")) target.form.requestSubmit();
  });
  addEventListener("submit", (event) => {
    const form = event.target;
    if (!form.closest(".pager")) return;
    event.preventDefault();
    location.assign(form.dataset.urlPrefix + encodeURIComponent(form.elements[0].value));
  });
})();
