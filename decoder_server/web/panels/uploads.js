// Files in: a recording as a block, and a decoder or a lab's own ONNX model.

import { attemptWith, say } from "../actions.js";
import { request, runJob } from "../api.js";
import { $ } from "../dom.js";
import { blockName, count, decoderName, few } from "../format.js";
import { chosenValues, lazyFields } from "./fields.js";
import { ask, closeQuestions, merged } from "./questions.js";

const CANCELLED = "Cancelled. Nothing was kept.";
const BIN_WIDTH = {
  option: "bin_ms",
  kind: "number",
  text: "How wide are the bins that the model was trained on, in ms?",
};

const uploadOptions = lazyFields($("#upload-options"), "Upload", ["file", "name"]);

function onFiles(picker, openers, take) {
  for (const opener of openers) opener.onclick = () => picker.click();
  picker.addEventListener("change", () => {
    const files = [...picker.files];
    picker.value = ""; // so that the same file can be chosen again, with other options
    closeQuestions();
    if (files.length) attemptWith(openers[0], () => take(files));
  });
}

function send(path, files, { map = {}, ...options }) {
  const form = new FormData();
  for (const file of files) form.append("file", file);
  for (const [key, value] of Object.entries(options)) form.append(key, value);
  for (const [field, source] of Object.entries(map)) form.append("map", `${field}=${source}`);
  say(`Uploading ${files[0].name}…`);
  return runJob("POST", path, form);
}

/** The drawer's options, with its lines of FIELD=SOURCE as an object. */
function drawerOptions() {
  const { map = [], ...options } = chosenValues(uploadOptions);
  const pairs = map.map((line) => {
    const [field, ...source] = line.split("=");
    return [field.trim(), source.join("=")];
  });
  return { ...options, map: Object.fromEntries(pairs) };
}

/** `replaced` is an earlier reading of the same files, which goes once this one is kept. */
async function uploadBlock(files, options = drawerOptions(), replaced = null) {
  let block;
  try {
    block = await send("/v1/blocks/upload", files, options);
  } catch (error) {
    const { questions, arrays } = error.job ?? {};
    if (!questions?.length) {
      // The reader names the command line's option, and the same one is in the drawer.
      if (error.message.includes("--")) $("#upload-options").open = true;
      throw error;
    }
    say();
    const title = `${files[0].name} needs ${questions.length === 1 ? "an answer" : "answers"}`;
    return ask({ title, questions, arrays, takesFiles: true }, (answers, moreFiles) =>
      uploadBlock([...files, ...moreFiles], merged(options, answers), replaced),
    );
  }
  closeQuestions();
  if (!block) return CANCELLED;
  if (replaced) await request("DELETE", `/v1/blocks/${replaced.id}`);
  // Options describe one file. Left set, `rates` would silently rescale the next.
  $("#upload-options form").reset();
  $("#upload-options").open = false;
  if (needsDirections(block)) return askDirections(block, files, options);
  return `Read ${blockName(block)}: ${count(block.channels, "channel")}. Click its name to see how.`;
}

/** Labels alone can be analysed, but a fit must know where they lie. */
const needsDirections = ({ dims, targets }) => !dims && targets.length > 1;

function askDirections(block, files, options) {
  const labels = block.targets.map(({ label }) => label);
  const text =
    `A fit needs to know where ${few(labels, 12)} lie. Give LABEL=DEGREES for each, ` +
    "or only the degrees, in the labels' order: 0, 90, 180, … Or add a table of labels and points.";
  const questions = [{ option: "directions", kind: "text", text }];
  const title = `${files[0].name} only labels its directions`;
  say(`Read ${blockName(block)}. Cancel keeps it as it is.`);
  ask({ title, questions, takesFiles: true }, (answers, [table]) => {
    if (!table) return uploadBlock(files, merged(options, answers), block);
    return uploadBlock([...files, table], { ...options, directions: table.name }, block);
  });
}

async function importDecoder(files, options = null) {
  if (!options && /\.onnx$/i.test(files[0].name)) {
    const title = `${files[0].name} needs an answer`;
    return ask({ title, questions: [BIN_WIDTH] }, (answers) => importDecoder(files, answers));
  }
  const decoder = await send("/v1/decoders/upload", files, options ?? {});
  closeQuestions();
  return decoder ? `Imported ${decoderName(decoder)}.` : CANCELLED;
}

onFiles($("#block-file"), [$("#upload"), $("#welcome-upload")], uploadBlock);
onFiles($("#decoder-file"), [$("#import")], importDecoder);
