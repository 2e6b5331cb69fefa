// The finished report: in its frame, as a download, and on paper.

import { byId } from "./dom.js";

// A frame is cut off at the edges of the paper, so a copy is printed. The shadow keeps its styles to itself.
const paper = byId("paper").attachShadow({ mode: "closed" });

export function showReport(html, name) {
  URL.revokeObjectURL(byId("open").href);
  byId("open").href = byId("download").href = URL.createObjectURL(new Blob([html], { type: "text/html" }));
  byId("download").download = `${name}-report.html`;
  byId("report").srcdoc = html;
  byId("result").hidden = false;
  byId("ready").focus({ preventScroll: true });
  paper.replaceChildren(...new DOMParser().parseFromString(html, "text/html").querySelectorAll("head > style, body > *"));
}

export function withdrawReport() {
  if (byId("result").hidden) return;
  byId("result").hidden = true;
  byId("report").srcdoc = "";
  paper.replaceChildren();
}

// The frame is as tall as its report, so that only the page scrolls.
byId("report").addEventListener("load", ({ currentTarget: frame }) => {
  const { body } = frame.contentDocument;
  const fit = () => { frame.style.height = `${Math.ceil(body.getBoundingClientRect().height)}px`; };
  fit();
  new frame.contentWindow.ResizeObserver(fit).observe(body);
  if (!byId("result").hidden) byId("result").scrollIntoView();
});
