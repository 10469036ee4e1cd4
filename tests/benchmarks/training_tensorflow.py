"""Narrow TensorFlow networks, and the ways in which people train them."""

import keras
import tensorflow as tf
from keras import layers

WIDTH, HEADS, VOCABULARY, BATCH, LENGTH, CLASSES = 16, 2, 64, 2, 8, 10
TOKENS = tf.TensorSpec((BATCH, LENGTH), tf.int32)
IMAGES = tf.TensorSpec((BATCH, 32, 32, 3))
LABELS = tf.TensorSpec((BATCH,), tf.int32)


class FeedForward(layers.Layer):
    def __init__(self, name):
        super().__init__(name=name)
        self.up = layers.Dense(2 * WIDTH, "gelu", name="up")
        self.down = layers.Dense(WIDTH, name="down")

    def call(self, x):
        return self.down(self.up(x))


class EncoderLayer(layers.Layer):
    def __init__(self, name):
        super().__init__(name=name)
        self.first_norm = layers.LayerNormalization(name="first_norm")
        self.attention = layers.MultiHeadAttention(HEADS, WIDTH // HEADS, name="attention")
        self.second_norm = layers.LayerNormalization(name="second_norm")
        self.feed_forward = FeedForward("feed_forward")

    def call(self, x):
        normed = self.first_norm(x)
        x = x + self.attention(normed, normed)
        return x + self.feed_forward(self.second_norm(x))


def residual_net(depth, norm):
    images = keras.Input(IMAGES.shape[1:])
    x = layers.Conv2D(8, 3, padding="same", use_bias=False, name="stem")(images)
    for block in (f"block{i + 1}" for i in range(depth)):
        skip = x
        for i in (1, 2):
            x = layers.Conv2D(8, 3, padding="same", use_bias=False, name=f"{block}_conv{i}")(x)
            if norm:
                x = layers.BatchNormalization(name=f"{block}_norm{i}")(x)
            if i == 2:
                x = layers.Add(name=f"{block}_add")([x, skip])
            x = layers.ReLU(name=f"{block}_relu{i}")(x)
    pooled = layers.GlobalAveragePooling2D(name="pool")(x)
    logits = layers.Dense(CLASSES, dtype="float32", name="head")(pooled)
    return keras.Model(images, logits, name="net")


def traced(model, optimizer, *inputs):
    criterion = keras.losses.SparseCategoricalCrossentropy(from_logits=True)
    optimizer.build(model.trainable_variables)

    @tf.function
    def step(x, labels):
        with tf.GradientTape() as tape:
            loss = criterion(labels, model(x, training=True))
            scaled = optimizer.scale_loss(loss)
        optimizer.apply(tape.gradient(scaled, model.trainable_variables), model.trainable_variables)
        return loss

    return step.get_concrete_function(*inputs).graph.as_graph_def()


def keras_transformer():
    stack = [
        keras.Input((LENGTH,), dtype="int32"),
        layers.Embedding(VOCABULARY, WIDTH, name="embedding"),
        *(EncoderLayer(f"layer_{i}") for i in range(4)),
        layers.LayerNormalization(name="norm"),
        layers.Dense(VOCABULARY, name="head"),
    ]
    model = keras.Sequential(stack, name="transformer")
    return traced(model, keras.optimizers.Adam(global_clipnorm=1.0), TOKENS, TOKENS)


def keras_mobilenet2():
    model = keras.applications.MobileNetV2(
        IMAGES.shape[1:], 0.35, weights=None, classes=CLASSES, classifier_activation=None
    )
    return traced(model, keras.optimizers.SGD(momentum=0.9), IMAGES, LABELS)


def keras_mixed():
    keras.mixed_precision.set_global_policy("mixed_float16")
    optimizer = keras.optimizers.LossScaleOptimizer(keras.optimizers.Adam())
    return traced(residual_net(5, norm=True), optimizer, IMAGES, LABELS)


def tiny_keras_resnet():
    return traced(residual_net(3, norm=False), keras.optimizers.Adam(), IMAGES, LABELS)


def v1_resnet():
    v1 = tf.compat.v1

    def conv(x, name):
        with v1.variable_scope(name):
            kernel = v1.get_variable("kernel", (3, 3, x.shape[-1], 8))
            return tf.nn.bias_add(tf.nn.conv2d(x, kernel, 1, "SAME"), v1.get_variable("bias", 8))

    with tf.Graph().as_default() as graph:
        x = conv(v1.placeholder(IMAGES.dtype, IMAGES.shape, "images"), "stem")
        labels = v1.placeholder(LABELS.dtype, LABELS.shape, "labels")
        for i in range(6):
            with v1.variable_scope(f"block{i + 1}"):
                x = tf.nn.relu(x + conv(tf.nn.relu(conv(x, "conv1")), "conv2"))
        with v1.variable_scope("head"):
            logits = tf.reduce_mean(x, (1, 2)) @ v1.get_variable("kernel", (8, CLASSES))
        with v1.name_scope("loss"):
            loss = tf.reduce_mean(tf.nn.sparse_softmax_cross_entropy_with_logits(labels, logits))
        v1.train.AdamOptimizer().minimize(loss, v1.train.get_or_create_global_step())
    return graph.as_graph_def()


def export(recipe):
    """The file, and (position, op, path, is forward) for each node."""
    graph = recipe()
    placed = [
        (position, node.op, node.name.replace("/", "."), not node.name.startswith("gradient"))
        for position, node in enumerate(graph.node)
    ]
    return graph.SerializeToString(deterministic=True), placed
