"""Narrow MindSpore networks, and the ways in which people train them."""

from functools import cache

import mindspore as ms
import numpy as np
from mindspore import amp, nn, ops
from mindspore.graph.api import _JitExecutor
from mindspore.train.anf_ir_pb2 import ModelProto

WIDTH, HEADS, VOCABULARY, BATCH, LENGTH, CLASSES = 16, 2, 64, 2, 8, 10
DEVICES = 8
HANDS_ON = {"Load", "Cast", "Depend", "Transpose", "Reshape", "MakeTuple", "Concat"}
TOKENS = ms.Tensor(np.ones((BATCH, LENGTH), np.int32))
IMAGES = ms.Tensor(np.ones((BATCH, 3, 32, 32), np.float32))
LABELS = ms.Tensor(np.ones(BATCH, np.int32))


class Attention(nn.Cell):
    def __init__(self):
        super().__init__()
        self.query, self.key, self.value, self.out = (nn.Dense(WIDTH, WIDTH) for _ in range(4))

    def split(self, x):
        return x.reshape(BATCH, LENGTH, HEADS, -1).transpose(0, 2, 1, 3)

    def construct(self, x, memory):
        keys = self.split(self.key(memory)).transpose(0, 1, 3, 2)
        scores = ops.BatchMatMul()(self.split(self.query(x)), keys) * (WIDTH // HEADS) ** -0.5
        mixed = ops.BatchMatMul()(ops.softmax(scores), self.split(self.value(memory)))
        return self.out(mixed.transpose(0, 2, 1, 3).reshape(x.shape))


class LeanAttention(nn.Cell):
    def __init__(self):
        super().__init__()
        self.qkv = nn.Dense(WIDTH, 3 * WIDTH, has_bias=False)
        self.out = nn.Dense(WIDTH, WIDTH, has_bias=False)

    def construct(self, x):
        query, key, value = ops.split(self.qkv(x), WIDTH, -1)
        scores = ops.BatchMatMul(transpose_b=True)(query, key)
        return self.out(ops.BatchMatMul()(ops.softmax(scores), value))


class FeedForward(nn.Cell):
    def __init__(self, bias=True):
        super().__init__()
        self.up = nn.Dense(WIDTH, 2 * WIDTH, has_bias=bias)
        self.activation = nn.GELU()
        self.down = nn.Dense(2 * WIDTH, WIDTH, has_bias=bias)

    def construct(self, x):
        return self.down(self.activation(self.up(x)))


class PreNormLayer(nn.Cell):
    def __init__(self):
        super().__init__()
        self.first_norm, self.attention = nn.LayerNorm((WIDTH,)), Attention()
        self.second_norm, self.feed_forward = nn.LayerNorm((WIDTH,)), FeedForward()

    def construct(self, x):
        normed = self.first_norm(x)
        x = x + self.attention(normed, normed)
        return x + self.feed_forward(self.second_norm(x))


class PostNormLayer(PreNormLayer):
    def __init__(self):
        super().__init__()
        self.dropout = nn.Dropout(p=0.1)

    def construct(self, x):
        x = self.first_norm(x + self.dropout(self.attention(x, x)))
        return self.second_norm(x + self.dropout(self.feed_forward(x)))


class DecoderLayer(PreNormLayer):
    def __init__(self):
        super().__init__()
        self.cross_norm, self.cross_attention = nn.LayerNorm((WIDTH,)), Attention()

    def construct(self, x, memory):
        normed = self.first_norm(x)
        x = x + self.attention(normed, normed)
        x = x + self.cross_attention(self.cross_norm(x), memory)
        return x + self.feed_forward(self.second_norm(x))


class LeanLayer(nn.Cell):
    """Has few parameters, as each adds a dozen nodes to a fixture."""

    def __init__(self):
        super().__init__()
        self.norm = nn.LayerNorm((WIDTH,))
        self.attention, self.feed_forward = LeanAttention(), FeedForward(bias=False)

    def construct(self, x):
        x = x + self.attention(self.norm(x))
        return x + self.feed_forward(x)


class Transformer(nn.Cell):
    def __init__(self, depth=6, layer=PreNormLayer):
        super().__init__()
        self.embedding = nn.Embedding(VOCABULARY, WIDTH)
        self.positions = ms.Parameter(np.zeros((LENGTH, WIDTH), np.float32))
        self.layers = nn.CellList([layer() for _ in range(depth)])
        self.norm, self.head = nn.LayerNorm((WIDTH,)), nn.Dense(WIDTH, VOCABULARY)

    def construct(self, tokens):
        x = self.embedding(tokens) + self.positions
        for layer in self.layers:
            x = layer(x)
        return self.head(self.norm(x))


class Translator(nn.Cell):
    def __init__(self):
        super().__init__()
        self.embedding = nn.Embedding(VOCABULARY, WIDTH)
        self.encoder = nn.CellList([PreNormLayer() for _ in range(4)])
        self.decoder = nn.CellList([DecoderLayer() for _ in range(4)])
        self.encoder_norm, self.decoder_norm = nn.LayerNorm((WIDTH,)), nn.LayerNorm((WIDTH,))

    def construct(self, tokens):
        memory, x = self.embedding(tokens[0]), self.embedding(tokens[1])
        for layer in self.encoder:
            memory = layer(memory)
        memory = self.encoder_norm(memory)
        for layer in self.decoder:
            x = layer(x, memory)
        return ops.dense(self.decoder_norm(x), self.embedding.embedding_table)


def normed_conv(before, after, kernel=3, stride=1):
    return [nn.Conv2d(before, after, kernel, stride), nn.BatchNorm2d(after)]


class ResidualBlock(nn.Cell):
    def __init__(self, before, after):
        super().__init__()
        stride = after // before
        self.conv1, self.norm1 = normed_conv(before, after, stride=stride)
        self.conv2, self.norm2 = normed_conv(after, after)
        self.shortcut = nn.SequentialCell(normed_conv(before, after, 1, 2) if stride > 1 else [])

    def construct(self, x):
        inner = ops.relu(self.norm1(self.conv1(x)))
        return ops.relu(self.norm2(self.conv2(inner)) + self.shortcut(x))


class ResNet(nn.Cell):
    def __init__(self):
        super().__init__()
        self.stem = nn.SequentialCell(*normed_conv(3, 8), nn.ReLU())
        self.stage1, self.stage2, self.stage3 = (
            nn.SequentialCell([ResidualBlock(after if i else before, after) for i in range(depth)])
            for before, after, depth in ((8, 8, 2), (8, 16, 3), (16, 32, 3))
        )
        self.head = nn.Dense(32, CLASSES)

    def construct(self, x):
        return self.head(self.stage3(self.stage2(self.stage1(self.stem(x)))).mean((2, 3)))


class DoubleConv(nn.Cell):
    def __init__(self, before, after):
        super().__init__()
        self.conv1, self.norm1 = normed_conv(before, after)
        self.conv2, self.norm2 = normed_conv(after, after)

    def construct(self, x):
        return ops.relu(self.norm2(self.conv2(ops.relu(self.norm1(self.conv1(x))))))


class UNet(nn.Cell):
    def __init__(self):
        super().__init__()
        self.down = nn.CellList([DoubleConv(*pair) for pair in ((3, 4), (4, 8), (8, 16))])
        self.pool, self.middle = nn.MaxPool2d(2, 2), DoubleConv(16, 32)
        self.grow = nn.CellList([nn.Conv2dTranspose(2 * n, n, 2, 2) for n in (16, 8, 4)])
        self.up = nn.CellList([DoubleConv(2 * n, n) for n in (16, 8, 4)])
        self.head = nn.Conv2d(4, CLASSES, 1)

    def construct(self, x):
        skips = []
        for down in self.down:
            skips.append(down(x))
            x = self.pool(skips[-1])
        x = self.middle(x)
        for i in range(3):
            x = self.up[i](ops.cat((skips[2 - i], self.grow[i](x)), 1))
        return self.head(x).transpose(0, 2, 3, 1)


class RecurrentLayer(nn.Cell):
    def __init__(self):
        super().__init__()
        self.lstm = nn.LSTM(WIDTH, WIDTH, batch_first=True, bidirectional=True)
        self.project, self.norm = nn.Dense(2 * WIDTH, WIDTH), nn.LayerNorm((WIDTH,))

    def construct(self, x):
        return self.norm(self.project(self.lstm(x)[0]))


class Tagger(nn.Cell):
    def __init__(self):
        super().__init__()
        self.embedding = nn.Embedding(VOCABULARY, WIDTH)
        self.layers = nn.SequentialCell([RecurrentLayer() for _ in range(4)])
        self.head = nn.Dense(WIDTH, CLASSES)

    def construct(self, tokens):
        return self.head(self.layers(self.embedding(tokens)))


class Loss(nn.Cell):
    def __init__(self):
        super().__init__()
        self.entropy = nn.SoftmaxCrossEntropyWithLogits(sparse=True, reduction="mean")

    def construct(self, logits, labels):
        logits = logits.reshape(-1, logits.shape[-1]).astype(ms.float32)
        return self.entropy(logits, labels.reshape(-1))


class Step(nn.Cell):
    """What the steps below share. Parameters keep the names that the network gave them."""

    def __init__(self, net, optimizer):
        super().__init__(auto_prefix=False)
        self.network, self.optimizer = nn.WithLossCell(net, Loss()), optimizer
        self.weights = optimizer.parameters
        self.gradients = ms.value_and_grad(self.network, None, self.weights)


class ClippedStep(Step):
    def __init__(self, net, optimizer):
        super().__init__(net, optimizer)
        self.clip, self.limit = nn.ClipByNorm(), ms.Tensor([1.0], ms.float32)

    def construct(self, x, labels):
        loss, gradients = self.gradients(x, labels)
        self.optimizer(tuple([self.clip(gradient, self.limit) for gradient in gradients]))
        return loss


class ReducedStep(Step):
    def __init__(self, net, optimizer):
        super().__init__(net, optimizer)
        self.reducer = nn.DistributedGradReducer(self.weights, mean=True, degree=DEVICES)

    def construct(self, x, labels):
        loss, gradients = self.gradients(x, labels)
        self.optimizer(self.reducer(gradients))
        return loss


class AccumulatingStep(Step):
    """Applies the running sums in every step, so that the optimizer stays in the main graph."""

    def __init__(self, net, optimizer):
        super().__init__(net, optimizer)
        self.sums = self.weights.clone("sum", "zeros")
        self.count = ms.Parameter(ms.Tensor(0, ms.int32), "count", requires_grad=False)

    def accumulate(self, x, labels):
        loss, gradients = self.gradients(x, labels)
        for i, gradient in enumerate(gradients):
            ops.assign_add(self.sums[i], gradient / 4)
        ops.assign_add(self.count, ms.Tensor(1, ms.int32))
        return loss

    def construct(self, x, labels):
        loss = self.accumulate(x, labels)
        self.optimizer(self.sums)
        return loss


class BranchingStep(AccumulatingStep):
    def construct(self, x, labels):
        loss = self.accumulate(x, labels)
        if self.count % 4 == 0:
            self.optimizer(self.sums)
            for total in self.sums:
                ops.assign(total, ops.zeros_like(total))
        return loss


class ScaledStep(Step):
    """Updates even after an overflow, since a branch would hide the optimizer from the file."""

    def __init__(self, net, optimizer, clip):
        super().__init__(net, optimizer)
        self.scaler, self.clip = amp.DynamicLossScaler(2**16, 2, 1000), clip

    def scaled_loss(self, x, labels):
        return self.scaler.scale(self.network(x, labels))

    def construct(self, x, labels):
        loss, gradients = ms.value_and_grad(self.scaled_loss, None, self.weights)(x, labels)
        gradients = self.scaler.unscale(gradients)
        self.scaler.adjust(amp.all_finite(gradients))
        self.optimizer(ops.clip_by_global_norm(gradients) if self.clip else gradients)
        return self.scaler.unscale(loss)


def compiled(step, *inputs):
    step.set_train().compile(*inputs)
    return step.get_func_graph_proto()


def plain_step(net, optimizer):
    return nn.TrainOneStepCell(nn.WithLossCell(net, Loss()), optimizer)


def transformer_adam():
    net = Transformer()
    return compiled(plain_step(net, nn.Adam(net.trainable_params())), TOKENS, TOKENS)


def transformer_amp():
    net = Transformer()
    optimizer = nn.Adam(net.trainable_params())
    network = nn.WithLossCell(amp.auto_mixed_precision(net, "O2"), Loss())
    scale = nn.DynamicLossScaleUpdateCell(2**16, 2, 1000)
    return compiled(nn.TrainOneStepWithLossScaleCell(network, optimizer, scale), TOKENS, TOKENS)


def resnet_amp():
    net = ResNet()
    optimizer = nn.Momentum(net.trainable_params(), 0.1, 0.9, weight_decay=1e-4, loss_scale=1024.0)
    scale = amp.FixedLossScaleManager(1024, drop_overflow_update=False)
    step = amp.build_train_network(net, optimizer, Loss(), "O3", loss_scale_manager=scale)
    return compiled(step, IMAGES, LABELS)


def unet_rmsprop():
    net, masks = UNet(), ms.Tensor(np.ones((BATCH, 32, 32), np.int32))
    return compiled(plain_step(net, nn.RMSProp(net.trainable_params())), IMAGES, masks)


def bert_accumulate(step=AccumulatingStep):
    net = Transformer(4, PostNormLayer)
    optimizer = nn.Lamb(net.trainable_params(), 1e-3, weight_decay=0.01)
    return compiled(step(net, optimizer), TOKENS, TOKENS)


def bert_accumulate_if():
    return bert_accumulate(BranchingStep)


def tagger_lstm():
    net = Tagger()
    return compiled(plain_step(net, nn.Adagrad(net.trainable_params())), TOKENS, TOKENS)


def translator_adamw():
    net = Translator()
    rate = nn.PolynomialDecayLR(1e-3, 1e-5, 1000, 1.0)
    optimizer = nn.AdamWeightDecay(net.trainable_params(), rate, weight_decay=0.01)
    return compiled(ClippedStep(net, optimizer), ops.stack([TOKENS, TOKENS]), TOKENS)


def resnet_allreduce():
    net = ResNet()
    return compiled(ReducedStep(net, nn.SGD(net.trainable_params(), 0.1, 0.9)), IMAGES, LABELS)


def transformer_jit_recompute():
    net, criterion = Transformer().set_train(), Loss()
    for layer in net.layers:
        layer.recompute()
    optimizer = nn.AdamWeightDecay(net.trainable_params())

    def forward(x, labels):
        return criterion(net(x), labels)

    differentiate = ms.value_and_grad(forward, None, optimizer.parameters)

    def step(x, labels):
        loss, gradients = differentiate(x, labels)
        optimizer(ops.clip_by_global_norm(gradients))
        return loss

    # What `ms.jit` does on a first call, which has no public way to return the graph.
    executor = _JitExecutor(step, 0)
    phase = executor.compile(step.__name__, TOKENS, TOKENS)
    return executor._graph_executor.get_func_graph_proto(phase, "anf_ir", False)


def transformer_scaler():
    net = Transformer()
    optimizer = nn.Adam(net.trainable_params())
    step = ScaledStep(amp.auto_mixed_precision(net, "O2"), optimizer, clip=False)
    return compiled(step, TOKENS, TOKENS)


def tiny_mindspore_transformer():
    net = Transformer(3, LeanLayer)
    for layer in net.layers:
        layer.recompute()
    optimizer = nn.AdamWeightDecay(net.trainable_params())
    step = ScaledStep(amp.auto_mixed_precision(net, "O2"), optimizer, clip=True)
    return compiled(step, TOKENS, TOKENS)


def export(recipe):
    """The file, and (position, op, path, is forward) for each node that reads a parameter."""
    ms.set_context(mode=ms.GRAPH_MODE)
    data = recipe()
    graph = ModelProto.FromString(data).graph
    nodes = {node.name: node for node in graph.node}
    parameters = {parameter.name for parameter in graph.parameters if "." in parameter.name}

    @cache
    def parameter_behind(name):
        if name in nodes and nodes[name].op_type in HANDS_ON:
            return parameter_behind(nodes[name].input[0].name)
        return name if name in parameters else None

    # Scopes would not do: a recomputed node has the scope of its original.
    forward, pending = set(), [next(n.name for n in graph.node if "CrossEntropy" in n.op_type)]
    while pending:
        if (name := pending.pop()) in nodes and name not in forward:
            forward.add(name)
            pending += [source.name for source in nodes[name].input]

    placed = []
    for position, node in enumerate(graph.node):
        read = (parameter_behind(source.name) for source in node.input)
        if parameter := next(filter(None, read), None):
            placed.append((position, node.op_type, parameter, node.name in forward))
    return data, placed
