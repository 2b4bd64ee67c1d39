// A textured rectangle. The target is sRGB, so the gain acts on linear light.

struct Varyings {
    @builtin(position) position: vec4<f32>,
    @location(0) uv: vec2<f32>,
    @location(1) gain: vec3<f32>,
}

@vertex
fn place(
    @builtin(vertex_index) corner: u32,
    @location(0) edges: vec4<f32>,
    @location(1) gain: vec3<f32>,
    // The cosine and the sine of the angle by which the texture is turned anticlockwise.
    @location(2) turn: vec2<f32>,
) -> Varyings {
    let uv = vec2<f32>(f32(corner & 1u), f32(corner >> 1u));
    let turned = mat2x2<f32>(turn.x, turn.y, -turn.y, turn.x) * (uv - 0.5) + 0.5;
    return Varyings(vec4<f32>(mix(edges.xy, edges.zw, uv), 0.0, 1.0), turned, gain);
}

@group(0) @binding(0) var picture: texture_2d<f32>;
@group(0) @binding(1) var picture_sampler: sampler;

@fragment
fn shade(in: Varyings) -> @location(0) vec4<f32> {
    let colour = textureSample(picture, picture_sampler, in.uv);
    return vec4<f32>(colour.rgb * in.gain, colour.a);
}
