"""Export narrow models with random weights, each with the layers that its author wrote.

python -m tests.benchmarks.export_models FOLDER [NAME...]

Writes NAME.onnx and NAME.modules.json, which lists the layers and their direct sub-modules as
positions in the node list. A name ends in its route: `dynamo` (PyTorch's current exporter),
`script` (the TorchScript exporter), or that followed by onnxslim (`slim`) or by one of ONNX
Runtime's tools (`dynamic`, `qdq`, `fused`). The `tiny_` models are exported only when named.

Needs the `test` and `exports` extras.
"""

import json
import re
import sys
from ast import literal_eval
from collections import defaultdict
from functools import partial
from os.path import commonprefix
from pathlib import Path
from types import SimpleNamespace

import onnx
import onnxslim
import torch
import transformers
from onnxruntime import quantization
from onnxruntime.transformers import optimizer
from torch import nn

WIDTH, HEADS, VOCABULARY = 16, 2, 64
SCOPE_KEYS = {"namespace", "pkg.torch.onnx.class_hierarchy", "pkg.torch.onnx.name_scopes"}


class Exported(nn.Module):
    """Takes its inputs by position, and returns only the model's main outputs."""

    def __init__(self, model, names):
        super().__init__()
        self.model, self.names = model, names

    def forward(self, *inputs):
        if not isinstance(self.model, transformers.PreTrainedModel):
            return self.model(*inputs)
        result = self.model(**dict(zip(self.names, inputs, strict=True)))
        return (result.logits, result.pred_boxes) if "pred_boxes" in result else result[0]


class DenseExperts(nn.Module):
    """Runs every expert on every token, since routing by value does not export."""

    def __init__(self, config):
        super().__init__()
        expert = transformers.models.mistral.modeling_mistral.MistralMLP
        self.gate = nn.Linear(WIDTH, 4, bias=False)
        self.experts = nn.ModuleList(expert(config) for _ in range(4))

    def forward(self, x):
        scores = self.gate(x).softmax(-1)
        top, chosen = scores.topk(2)
        shares = torch.zeros_like(scores).scatter(-1, chosen, top / top.sum(-1, keepdim=True))
        first, *rest = (f(x) * shares[..., i : i + 1] for i, f in enumerate(self.experts))
        return sum(rest, first)


class StackedLSTM(nn.Module):
    def __init__(self):
        super().__init__()
        self.embed, self.head = nn.Embedding(VOCABULARY, WIDTH), nn.Linear(WIDTH, VOCABULARY)
        self.layers = nn.ModuleList(
            nn.LSTM(WIDTH, WIDTH // 2, batch_first=True, bidirectional=True) for _ in range(4)
        )

    def forward(self, ids):
        x = self.embed(ids)
        for layer in self.layers:
            x, _ = layer(x)
        return self.head(x)


class UnrolledGRU(nn.Module):
    def __init__(self):
        super().__init__()
        self.embed, self.head = nn.Embedding(VOCABULARY, WIDTH), nn.Linear(WIDTH, VOCABULARY)
        self.cells = nn.ModuleList(nn.GRUCell(WIDTH, WIDTH) for _ in range(2))
        self.start = nn.Parameter(torch.zeros(2, 1, WIDTH))

    def forward(self, ids):
        states = [state.expand(ids.shape[0], -1) for state in self.start]
        for x in self.embed(ids).unbind(1):
            for i, cell in enumerate(self.cells):
                x = states[i] = cell(x, states[i])
        return self.head(x)


class Convs(nn.Sequential):
    def __init__(self, before, after, count=2):
        super().__init__()
        for width in [before] + [after] * (count - 1):
            self.extend([nn.Conv2d(width, after, 3, padding=1), nn.BatchNorm2d(after), nn.ReLU()])


class UNet(nn.Module):
    def __init__(self):
        super().__init__()
        self.down = nn.ModuleList(Convs(before, 8) for before in (3, 8, 8, 8))
        self.middle, self.head = Convs(8, 8), nn.Conv2d(8, 2, 1)
        self.grow = nn.ModuleList(nn.ConvTranspose2d(8, 8, 2, 2) for _ in range(4))
        self.up = nn.ModuleList(Convs(16, 8) for _ in range(4))

    def forward(self, x):
        skips = []
        for down in self.down:
            skips.append(down(x))
            x = nn.functional.max_pool2d(skips[-1], 2)
        x = self.middle(x)
        for grow, up in zip(self.grow, self.up, strict=True):
            x = up(torch.cat([skips.pop(), grow(x)], 1))
        return self.head(x)


def preactivated(before, after, kernel):
    conv = nn.Conv2d(before, after, kernel, padding=kernel // 2, bias=False)
    return [nn.BatchNorm2d(before), nn.ReLU(), conv]


class DenseLayer(nn.Sequential):
    def forward(self, features):
        return super().forward(torch.cat(features, 1))


class DenseBlock(nn.Module):
    def __init__(self, width, depth):
        super().__init__()
        self.layers = nn.ModuleList(
            DenseLayer(*preactivated(width + 2 * i, 8, 1), *preactivated(8, 2, 3))
            for i in range(depth)
        )

    def forward(self, x):
        features = [x]
        for layer in self.layers:
            features.append(layer(features))
        return torch.cat(features, 1)


def densenet():
    net = nn.Sequential(Convs(3, 8, 1), nn.MaxPool2d(2))
    for depth in (6, 12, 24):
        transition = nn.Sequential(*preactivated(8 + 2 * depth, 8, 1), nn.AvgPool2d(2))
        net.extend([DenseBlock(8, depth), transition])
    head = [nn.BatchNorm2d(40), nn.ReLU(), nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(40, 10)]
    return net.extend([DenseBlock(8, 16), *head])


def vgg():
    net = nn.Sequential()
    for before, count in ((3, 2), (8, 2), (8, 3), (8, 3), (8, 3)):
        net.extend([Convs(before, 8, count), nn.MaxPool2d(2)])
    hidden = [nn.Linear(32, 32), nn.ReLU(), nn.Linear(32, 32), nn.ReLU()]
    return net.extend([nn.Flatten(), *hidden, nn.Linear(32, 10)])


def build(name, **settings):
    cls = getattr(transformers, name)
    return cls(cls.config_class(attn_implementation="eager", **settings))


def hf(name, **settings):
    return partial(build, name, **settings)


def sizes(depth, **settings):
    return {
        "num_hidden_layers": depth,
        "hidden_size": WIDTH,
        "intermediate_size": 2 * WIDTH,
        "num_attention_heads": HEADS,
        "vocab_size": VOCABULARY,
        "max_position_embeddings": 32,
        "use_cache": False,
        **dict.fromkeys(("pad_token_id", "bos_token_id", "eos_token_id"), 2),
        **settings,
    }


def two_stacks(depth, **settings):
    each = {"layers": depth, "attention_heads": HEADS, "ffn_dim": 2 * WIDTH}
    both = {f"{side}_{key}": each[key] for side in ("encoder", "decoder") for key in each}
    return {"d_model": WIDTH, "use_cache": False, **both, **settings}


def stages(*depths, **settings):
    widths = [16, 24, 32, 40][: len(depths)]
    return {"depths": list(depths), "hidden_sizes": widths, "embedding_size": 8, **settings}


def mixtral():
    model = build("MixtralForCausalLM", **sizes(8, num_key_value_heads=1))
    for layer in model.model.layers:
        layer.mlp = DenseExperts(model.config)
    return model


def detr():
    backbone = transformers.ResNetConfig(**stages(3, 4, 6, 3), out_features=["stage4"])
    return build("DetrForObjectDetection", **two_stacks(6, backbone_config=backbone, num_queries=5))


# Input name: (shape, names of its open sizes). Inputs of rank 2 are integers.
TOKENS = (2, 7), ("batch", "sequence")
TEXT = {"input_ids": TOKENS, "attention_mask": TOKENS}
STEPS = {"input_ids": ((2, 6), ("batch",))}
IMAGE = {"pixel_values": ((2, 3, 64, 64), ("batch",))}
SOUND = {"input_features": ((2, 8, 20), ("batch",))}
TARGET = {"decoder_input_ids": ((2, 5), ("batch", "target"))}

BERT = hf("BertModel", **sizes(12)), TEXT, "BertLayer"
RESNET, CLASSES = "ResNetForImageClassification", "ResNet(Basic|BottleNeck)Layer"
T5 = {"d_model": WIDTH, "d_kv": 8, "d_ff": 32, "num_layers": 6, "num_heads": HEADS}
WHISPER = {"num_mel_bins": 8, "max_source_positions": 10, "decoder_start_token_id": 1}
SWIN = {"patch_size": 8, "embed_dim": 4, "depths": [2, 2], "num_heads": [1, 2], "window_size": 2}

# Name: (builder, inputs, pattern for the class names of its layers).
MODELS = {
    "gpt2_script": (hf("GPT2LMHeadModel", **sizes(12)), TEXT, "GPT2Block"),
    "resnet18_script": (hf(RESNET, **stages(2, 2, 2, 2, layer_type="basic")), IMAGE, CLASSES),
    "resnet50_dynamo": (hf(RESNET, **stages(3, 4, 6, 3)), IMAGE, CLASSES),
    "regnet_slim": (
        hf("RegNetForImageClassification", **stages(2, 6, 12, 2, groups_width=8)),
        IMAGE,
        "RegNetYLayer",
    ),
    "mobilenet1_script": (
        hf("MobileNetV1ForImageClassification", depth_multiplier=0.0625),
        IMAGE,
        "MobileNetV1ConvLayer",
    ),
    "mobilevit_slim": (
        hf(
            "MobileViTForImageClassification",
            hidden_sizes=[16, 16, 16],
            neck_hidden_sizes=[8, 8, 12, 16, 20, 24, 32],
        ),
        IMAGE,
        "MobileViT(InvertedResidual|TransformerLayer)",
    ),
    "dinov2_script": (hf("Dinov2Model", **sizes(12, image_size=56)), IMAGE, "Dinov2Layer"),
    "densenet_script": (densenet, IMAGE, "DenseLayer"),
    "plainunet_slim": (UNet, IMAGE, "Convs"),
    "vgg_dynamo": (vgg, IMAGE, "Convs"),
    "lstm_script": (StackedLSTM, {"input_ids": TOKENS}, "LSTM"),
    "gru_dynamo": (UnrolledGRU, STEPS, "GRUCell"),
    "bert_dynamic": BERT,
    "bert_qdq": BERT,
    "bert_fused": BERT,
    "neox_slim": (hf("GPTNeoXForCausalLM", **sizes(12)), TEXT, "GPTNeoXLayer"),
    "t5_script": (
        hf("T5ForConditionalGeneration", **T5, vocab_size=VOCABULARY, use_cache=False),
        TEXT | TARGET,
        "T5Block",
    ),
    "whisper_dynamo": (
        hf("WhisperForConditionalGeneration", **sizes(6) | two_stacks(6, **WHISPER)),
        SOUND | TARGET,
        "Whisper(En|De)coderLayer",
    ),
    "clip_slim": (
        hf(
            "CLIPModel",
            text_config=sizes(12),
            vision_config=sizes(12, image_size=64, patch_size=16),
            projection_dim=WIDTH,
        ),
        TEXT | IMAGE,
        "CLIPEncoderLayer",
    ),
    "deberta2_slim": (
        hf(
            "DebertaV2Model",
            **sizes(12, relative_attention=True, pos_att_type=["p2c", "c2p"], position_buckets=8),
        ),
        TEXT,
        "DebertaV2Layer",
    ),
    "detr_script": (detr, IMAGE, f"Detr(En|De)coderLayer|{CLASSES}"),
    "albert_dynamo": (hf("AlbertModel", **sizes(12, embedding_size=8)), TEXT, "AlbertLayer"),
    "modernbert_dynamo": (
        hf("ModernBertModel", **sizes(12, local_attention=4)),
        TEXT,
        "ModernBertEncoderLayer",
    ),
    "mixtral_dynamo": (mixtral, TEXT, "MixtralDecoderLayer"),
    "mamba_dynamo": (hf("MambaForCausalLM", **sizes(12, state_size=4)), STEPS, "MambaBlock"),
    "tiny_llama_dynamo": (
        hf("LlamaForCausalLM", **sizes(3, hidden_size=8, intermediate_size=12)),
        TEXT,
        "LlamaDecoderLayer",
    ),
    "tiny_bert_script": (hf("BertModel", **sizes(3)), TEXT, "BertLayer"),
    "tiny_resnet_slim": (hf(RESNET, **stages(3, 3)), IMAGE, CLASSES),
    "tiny_swin_dynamo": (hf("SwinModel", image_size=64, **SWIN), IMAGE, "SwinLayer"),
}
SHARED = {"AlbertLayer", "GRUCell"}  # called many times: each call is a layer


def export(model, inputs, route, path):
    examples = tuple(
        torch.ones(shape).long() if len(shape) == 2 else torch.randn(shape)
        for shape, _ in inputs.values()
    )
    axes = {name: dict(enumerate(open_sizes)) for name, (_, open_sizes) in inputs.items()}
    save = partial(torch.onnx.export, model, examples, path, input_names=list(inputs))
    if route == "dynamo":
        save(dynamic_shapes=(tuple(axes.values()),), external_data=False, verbose=False)
    else:
        save(dynamic_axes=axes, dynamo=False, opset_version=17)
    if route == "slim":
        onnx.save(onnxslim.slim(onnx.load(path)), path)
    elif route == "dynamic":
        quantization.quantize_dynamic(path, path)
    elif route == "qdq":
        feeds = iter([{name: x.numpy() for name, x in zip(inputs, examples, strict=True)}])
        reader = SimpleNamespace(get_next=partial(next, feeds, None))
        quantization.quantize_static(path, path, reader)
    elif route == "fused":
        fused = optimizer.optimize_model(str(path), "bert", HEADS, WIDTH, opt_level=0)
        fused.save_model_to_file(str(path))


def drop_traces(graph, keep):
    """Keep only the given keys of node metadata. Stack traces hold this machine's paths."""
    for node in graph.node:
        node.ClearField("doc_string")
        for entry in list(node.metadata_props):
            if entry.key not in keep:
                node.metadata_props.remove(entry)
        for attribute in node.attribute:
            drop_traces(attribute.g, keep)
    for item in (graph, *graph.input, *graph.output, *graph.value_info, *graph.initializer):
        if item.metadata_props:
            item.ClearField("metadata_props")


def module_of(node, modules):
    """The path of the module that made a node, as a list, or None if nothing tells."""
    for entry in node.metadata_props:
        if entry.key == "pkg.torch.onnx.name_scopes":
            return max(["", *literal_eval(entry.value)[:-1]], key=len).split(".")
    name = next((name for name in (node.name, *node.output) if name.startswith("/")), None)
    if name is None or node.op_type == "DynamicQuantizeLinear":  # named after what it reads
        return None
    path = ""
    for scope in name.split("/")[1:-1]:  # a path's end, with `_2` added for a later call
        ends = f".{scope}", "." + re.sub(r"_\d+$", "", scope)
        below = (p for p in modules if p.startswith(path and f"{path}.") and f".{p}".endswith(ends))
        path = min(below, key=lambda p: p.count("."), default=path)
    return path.split(".")


def owners(graph, modules):
    """Each node's module. A node without one lies in the module that holds all its readers."""
    found, readers = [], defaultdict(list)
    for node in reversed(graph.node):
        read_by = [path for value in node.output for path in readers[value]]
        shared = commonprefix(read_by)  # noqa: RUF071 (lists of names, not strings)
        found.append(module_of(node, modules) or shared or [""])
        for value in node.input:
            readers[value].append(found[-1])
    return [".".join(path) + "." for path in reversed(found)]


def calls(graph, nodes):
    """Split a shared module's nodes wherever its first weight matrix is read again."""
    weights = {tensor.name for tensor in graph.initializer if len(tensor.dims) == 2}
    first = next(value for n in nodes for value in graph.node[n].input if value in weights)
    starts = [i for i, n in enumerate(nodes) if first in graph.node[n].input][1:]
    return [nodes[a:b] for a, b in zip([0, *starts], [*starts, None], strict=True)]


def outline(graph, model, layer_classes):
    modules = dict(model.named_modules())
    owner, layers, parts = owners(graph, modules), [], []

    def entry(path, among):
        nodes = [n for n in among if owner[n].startswith(f"{path}.")]
        return {"path": path, "cls": type(modules[path]).__name__, "nodes": nodes}

    def children(path):
        for name, child in modules[path].named_children():
            is_list = isinstance(child, nn.ModuleList)
            yield from children(f"{path}.{name}") if is_list else [f"{path}.{name}"]

    for path, module in modules.items():
        if re.fullmatch(layer_classes, cls := type(module).__name__):
            nodes = entry(path, range(len(owner)))["nodes"]
            for call in calls(graph, nodes) if cls in SHARED else [nodes]:
                layers.append(entry(path, call))
                parts += [entry(child, call) for child in children(path) if child in modules]
    return {"layers": layers, "parts": [part for part in parts if len(part["nodes"]) >= 4]}


def main(folder, *names):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name in names or [name for name in MODELS if not name.startswith("tiny_")]:
        builder, inputs, layer_classes = MODELS[name]
        torch.manual_seed(0)
        model, path = Exported(builder(), list(inputs)).eval(), Path(folder, f"{name}.onnx")
        with torch.no_grad():
            for tensor in model.state_dict().values():  # or exporters merge the equal ones
                if tensor.is_floating_point():
                    tensor += 0.02 * torch.rand_like(tensor)
            export(model, inputs, name.rpartition("_")[2], path)
        written = onnx.load(path)
        answer = outline(written.graph, model, layer_classes)
        # The other two keys repeat what `namespace` says, and would double a fixture's size.
        drop_traces(written.graph, {"namespace"} if name.startswith("tiny_") else SCOPE_KEYS)
        onnx.save(written, path)
        text = json.dumps(answer, separators=(",", ":"))
        path.with_suffix(".modules.json").write_text(text + "\n")
        print(f"{name}: {len(written.graph.node)} nodes, {len(answer['layers'])} layers")


if __name__ == "__main__":
    main(*sys.argv[1:])
