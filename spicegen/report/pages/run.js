"use strict";
const byId = (id) => document.getElementById(id);

byId("before").src = byId("noisy").src;
byId("after").src = byId("restored").src;
const slide = () => byId("compare").style.setProperty("--split", `${byId("slider").value}%`);
byId("slider").addEventListener("input", slide);
slide();

// The run's folder as a shell word. The page's own address holds even after the run was moved.
function folderWord() {
  try {
    const [, folder] = decodeURIComponent(location.pathname).match(/^(.+)\/report\.html$/s);
    if (location.protocol === "file:" && !location.host) {
      if (/^\/[a-z]:/i.test(folder)) return `"${folder.slice(1)}"`;
      return /^[\w@%+=:,./-]+$/.test(folder) ? folder : `'${folder.replaceAll("'", `'"'"'`)}'`;
    }
  } catch {
    // A renamed page, or a path that is not UTF-8.
  }
  return byId("probe").dataset.folder;
}

if (byId("probe")) {
  const fields = [byId("row"), byId("column")];
  const [height, width] = fields.map((field) => Number(field.max) + 1);
  const within = (value, size) => Math.min(Math.max(Math.floor(value), 0), size - 1);
  const show = () => {
    const [row, column] = [within(fields[0].value, height), within(fields[1].value, width)];
    byId("probe").textContent = `spicegen probe ${folderWord()} --pixel ${row},${column}`;
    Object.assign(byId("mark").style, {
      top: `${(100 * row) / height}%`,
      left: `${(100 * column) / width}%`,
      height: `${100 / height}%`,
      width: `${100 / width}%`,
    });
  };
  for (const field of fields) field.addEventListener("input", show);
  for (const frame of document.querySelectorAll(".frame")) {
    // Unlike a click, a pointer event has coordinates finer than a CSS pixel.
    frame.addEventListener("pointerup", (event) => {
      const box = frame.getBoundingClientRect();
      fields[0].value = within(((event.clientY - box.top) / box.height) * height, height);
      fields[1].value = within(((event.clientX - box.left) / box.width) * width, width);
      show();
    });
  }
  show();
}
