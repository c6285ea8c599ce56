//! H.264 in software, through OpenH264.

use openh264::OpenH264API;
use openh264::decoder::Decoder;
use openh264::encoder::{Complexity, Encoder, EncoderConfig, FrameRate, RateControlMode, VuiConfig};
use openh264::formats::{YUVSlices, YUVSource};
use openh264_sys2::{ENCODER_OPTION_SVC_ENCODE_PARAM_EXT, SEncParamExt};
use yuv::{YuvChromaSubsampling, YuvConversionMode, YuvPlanarImage, YuvPlanarImageMut, YuvRange, YuvStandardMatrix};

use super::VideoEncoder;
use crate::picture::Picture;
use crate::{Error, Frame, Rect};

const RANGE: YuvRange = YuvRange::Full;
const MATRIX: YuvStandardMatrix = YuvStandardMatrix::Bt709;

pub fn new_encoder() -> Result<Box<dyn VideoEncoder>, Error> {
    // The rate is ours to control, frame by frame, and a skipped frame would leave the viewer behind the mirror.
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
    Ok(Box::new(Software { encoder, planes: None, quantiser: None }))
}

struct Software {
    encoder: Encoder,
    planes: Option<YuvPlanarImageMut<'static, u8>>,
    quantiser: Option<u8>,
}

impl VideoEncoder for Software {
    fn encode(&mut self, frame: Frame<'_>, area: Rect, quantiser: u8, out: &mut Vec<u8>) -> Result<(), Error> {
        // The library is set up by its first picture, which therefore has its default quantiser.
        if self.planes.is_some() && self.quantiser.replace(quantiser) != Some(quantiser) {
            self.set_quantiser(quantiser)?;
        }
        let allocate = || YuvPlanarImageMut::alloc(area.width as u32, area.height as u32, YuvChromaSubsampling::Yuv420);
        let (planes, width) = (self.planes.get_or_insert_with(allocate), frame.bounds().width);
        let pixels = bytemuck::cast_slice(&frame.pixels()[span(area, width)]);
        yuv::bgra_to_yuv420(planes, pixels, 4 * width as u32, RANGE, MATRIX, YuvConversionMode::Balanced)
            .map_err(Error::library)?;
        let slices = (planes.y_plane.borrow(), planes.u_plane.borrow(), planes.v_plane.borrow());
        let source = YUVSlices::new(slices, (area.width, area.height), (area.width, area.width / 2, area.width / 2));
        self.encoder.encode(&source).map_err(Error::library)?.write_vec(out);
        Ok(())
    }
}

impl Software {
    #[allow(unsafe_code, reason = "the safe wrapper cannot change the quantiser of a running stream")]
    fn set_quantiser(&mut self, quantiser: u8) -> Result<(), Error> {
        let mut parameters = SEncParamExt::default();
        // SAFETY: both calls are given the struct that this option takes, and keep no pointer to it. The size is not
        // changed, so what the wrapper believes of the encoder stays true.
        let status = unsafe {
            let api = self.encoder.raw_api();
            let read = api.get_option(ENCODER_OPTION_SVC_ENCODE_PARAM_EXT, (&raw mut parameters).cast());
            parameters.sSpatialLayers[0].iDLayerQp = quantiser.into();
            if read == 0 {
                api.set_option(ENCODER_OPTION_SVC_ENCODE_PARAM_EXT, (&raw mut parameters).cast())
            } else {
                read
            }
        };
        if status == 0 { Ok(()) } else { Err(Error::library("OpenH264 refused a quantiser")) }
    }
}

/// From the first pixel of `area` to its last, in an image of this width.
fn span(area: Rect, width: usize) -> std::ops::Range<usize> {
    area.y * width + area.x..(area.bottom() - 1) * width + area.right()
}

#[derive(Default)]
pub struct VideoDecoder(Option<Decoder>);

impl VideoDecoder {
    /// Decodes the next picture of the stream, which lies at `area`, and paints the `parts` of it that are wanted.
    pub fn decode(&mut self, bytes: &[u8], area: Rect, parts: &[Rect], picture: &mut Picture) -> Result<(), Error> {
        let decoder = match &mut self.0 {
            Some(decoder) => decoder,
            None => self.0.insert(Decoder::new().map_err(Error::library)?),
        };
        let decoded =
            decoder.decode(bytes).map_err(Error::library)?.filter(|it| it.dimensions() == (area.width, area.height));
        let decoded = decoded.ok_or(Error::Malformed("has H.264 that is no picture of its rectangle's size"))?;
        let (y_stride, chroma_stride, _) = decoded.strides();
        for &part in parts {
            let within = Rect { x: part.x - area.x, y: part.y - area.y, ..part };
            if (within.x | within.y | within.width | within.height) & 1 != 0 {
                return Err(Error::Malformed("splits a pair of H.264 pixels"));
            }
            let chroma =
                span(Rect::new(within.x / 2, within.y / 2, within.width / 2, within.height / 2), chroma_stride);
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
