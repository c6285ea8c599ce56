//! H.264 in software, through OpenH264.

use openh264::OpenH264API;
use openh264::decoder::Decoder;
use openh264::encoder::{Complexity, Encoder, EncoderConfig, FrameRate, RateControlMode, VuiConfig};
use openh264::formats::{YUVSlices, YUVSource};
use openh264_sys2::{ENCODER_OPTION_SVC_ENCODE_PARAM_EXT, SEncParamExt, SM_FIXEDSLCNUM_SLICE};
use yuv::{
    BufferStoreMut, YuvChromaSubsampling, YuvConversionMode, YuvPlanarImage, YuvPlanarImageMut, YuvRange,
    YuvStandardMatrix,
};

use super::VideoEncoder;
use crate::picture::Picture;
use crate::{Error, Frame, Rect};

const RANGE: YuvRange = YuvRange::Full;
const MATRIX: YuvStandardMatrix = YuvStandardMatrix::Bt709;
/// Frames of at least this many pixels are encoded as two slices, on two threads.
const MIN_PIXELS_FOR_TWO_SLICES: usize = 640 * 360;

pub fn new_encoder() -> Result<Box<dyn VideoEncoder>, Error> {
    // The caller controls the rate frame by frame. A skipped frame would leave the viewer behind the reference frame.
    let config = EncoderConfig::new()
        .rate_control_mode(RateControlMode::Off)
        .skip_frames(false)
        .scene_change_detect(false)
        .adaptive_quantization(false)
        .background_detection(false)
        .complexity(Complexity::Medium)
        .max_frame_rate(FrameRate::from_hz(30.0))
        .num_threads(1)
        .vui(VuiConfig::bt709_full());

    let encoder = Encoder::with_api_config(OpenH264API::from_source(), config).map_err(Error::library)?;
    Ok(Box::new(SoftwareEncoder {
        encoder,
        planes: None,
        last_rows: Vec::new(),
        quantiser: None,
    }))
}

struct SoftwareEncoder {
    encoder: Encoder,
    planes: Option<YuvPlanarImageMut<'static, u8>>,
    last_rows: Vec<u32>,
    quantiser: Option<u8>,
}

impl VideoEncoder for SoftwareEncoder {
    fn encode(&mut self, frame: Frame<'_>, area: Rect, quantiser: u8, out: &mut Vec<u8>) -> Result<(), Error> {
        let planes = match &mut self.planes {
            Some(planes) => planes,
            None => {
                // The library initialises itself on its first frame, and accepts settings only afterwards. So that
                // frame is blank.
                let blank =
                    YuvPlanarImageMut::alloc(area.width as u32, area.height as u32, YuvChromaSubsampling::Yuv420);
                self.encoder.encode(&yuv_slices(&blank)).map_err(Error::library)?;
                self.encoder.force_intra_frame();
                self.planes.insert(blank)
            }
        };

        if self.quantiser.replace(quantiser) != Some(quantiser) {
            configure(&mut self.encoder, quantiser, area)?;
        }

        // The converter skips a row unless its whole stride is present, which may not hold for the screen's last row.
        // So the last two rows are copied, and converted separately.
        let width = frame.bounds().width;
        let body = area.height - 2;
        convert_to_yuv(
            &frame.pixels()[area.y * width + area.x..][..body * width],
            width,
            planes,
            0,
        )?;

        self.last_rows.clear();
        for row in frame.rows(Rect {
            y: area.y + body,
            height: 2,
            ..area
        }) {
            self.last_rows.extend_from_slice(row);
        }

        convert_to_yuv(&self.last_rows, area.width, planes, body)?;
        self.encoder
            .encode(&yuv_slices(planes))
            .map_err(Error::library)?
            .write_vec(out);
        Ok(())
    }
}

/// Converts whole rows of `stride` pixels into `planes`, from row `top` on.
fn convert_to_yuv(
    pixels: &[u32],
    stride: usize,
    planes: &mut YuvPlanarImageMut<'_, u8>,
    top: usize,
) -> Result<(), Error> {
    let width = planes.width as usize;
    let height = pixels.len() / stride;
    let luma = top * width..(top + height) * width;
    let chroma = top * width / 4..(top + height) * width / 4;
    let mut rows = YuvPlanarImageMut {
        y_plane: BufferStoreMut::Borrowed(&mut planes.y_plane.borrow_mut()[luma]),
        u_plane: BufferStoreMut::Borrowed(&mut planes.u_plane.borrow_mut()[chroma.clone()]),
        v_plane: BufferStoreMut::Borrowed(&mut planes.v_plane.borrow_mut()[chroma]),
        height: height as u32,
        ..*planes
    };

    let bytes = bytemuck::cast_slice(pixels);
    let mode = YuvConversionMode::Balanced;
    yuv::bgra_to_yuv420(&mut rows, bytes, 4 * stride as u32, RANGE, MATRIX, mode).map_err(Error::library)
}

fn yuv_slices<'a>(planes: &'a YuvPlanarImageMut<'_, u8>) -> YUVSlices<'a> {
    let width = planes.width as usize;
    let height = planes.height as usize;
    let slices = (
        planes.y_plane.borrow(),
        planes.u_plane.borrow(),
        planes.v_plane.borrow(),
    );
    YUVSlices::new(slices, (width, height), (width, width / 2, width / 2))
}

/// Sets the quantiser, and cuts a large picture into two slices, for two cores.
#[allow(unsafe_code, reason = "the safe wrapper can set neither")]
fn configure(encoder: &mut Encoder, quantiser: u8, area: Rect) -> Result<(), Error> {
    let mut parameters = SEncParamExt::default();
    let option = ENCODER_OPTION_SVC_ENCODE_PARAM_EXT;

    // SAFETY: the call is given the struct that this option takes, and keeps no pointer to it.
    let read = unsafe { encoder.raw_api().get_option(option, (&raw mut parameters).cast()) };
    let layer = &mut parameters.sSpatialLayers[0];
    layer.iDLayerQp = quantiser.into();
    if area.area() >= MIN_PIXELS_FOR_TWO_SLICES {
        layer.sSliceArgument.uiSliceMode = SM_FIXEDSLCNUM_SLICE;
        layer.sSliceArgument.uiSliceNum = 2;
        parameters.iMultipleThreadIdc = 2;
        parameters.bUseLoadBalancing = false;
    }

    // SAFETY: as above. The size is not changed, so what the wrapper believes of the encoder stays true.
    if read == 0 && unsafe { encoder.raw_api().set_option(option, (&raw mut parameters).cast()) } == 0 {
        return Ok(());
    }

    Err(Error::library("OpenH264 refused its settings"))
}

/// Returns the indices from the first pixel of `area` to its last, in an image of this width.
fn span(area: Rect, width: usize) -> std::ops::Range<usize> {
    area.y * width + area.x..(area.bottom() - 1) * width + area.right()
}

#[derive(Default)]
pub struct VideoDecoder(Option<Decoder>);

impl VideoDecoder {
    /// Decodes the next frame of the stream, which covers `area`, and paints only the given `parts` of it.
    pub fn decode(&mut self, bytes: &[u8], area: Rect, parts: &[Rect], picture: &mut Picture) -> Result<(), Error> {
        let decoder = match &mut self.0 {
            Some(decoder) => decoder,
            None => self.0.insert(Decoder::new().map_err(Error::library)?),
        };
        let decoded = decoder
            .decode(bytes)
            .map_err(Error::library)?
            .filter(|frame| frame.dimensions() == (area.width, area.height));
        let decoded = decoded.ok_or(Error::Malformed("has H.264 that is no picture of its rectangle's size"))?;
        let (y_stride, chroma_stride, _) = decoded.strides();
        for &part in parts {
            let within = Rect {
                x: part.x - area.x,
                y: part.y - area.y,
                ..part
            };
            if (within.x | within.y | within.width | within.height) & 1 != 0 {
                return Err(Error::Malformed("splits a pair of H.264 pixels"));
            }

            let chroma = span(
                Rect::new(within.x / 2, within.y / 2, within.width / 2, within.height / 2),
                chroma_stride,
            );
            let planes = YuvPlanarImage {
                y_plane: &decoded.y()[span(within, y_stride)],
                u_plane: &decoded.u()[chroma.clone()],
                v_plane: &decoded.v()[chroma],
                y_stride: y_stride as u32,
                u_stride: chroma_stride as u32,
                v_stride: chroma_stride as u32,
                width: part.width as u32,
                height: part.height as u32,
            };

            let pixels = bytemuck::cast_slice_mut(&mut picture.pixels[span(part, picture.width)]);
            yuv::yuv420_to_bgra(&planes, pixels, 4 * picture.width as u32, RANGE, MATRIX).map_err(Error::library)?;
        }
        Ok(())
    }
}
